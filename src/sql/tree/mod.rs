//! A statement as the rules see it. It holds only constructs whose meaning the rules know, and no client's
//! literal: those stay behind slots.

mod build;
mod expr;
mod name;
mod query;
mod walk;

pub use expr::*;
pub use name::*;
pub use query::*;
