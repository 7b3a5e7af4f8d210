//! Settings from flags, variables and the file.

mod choice;
mod secret;
mod settings;
mod upstream;

pub use secret::Secret;
pub use settings::*;
pub use upstream::*;
