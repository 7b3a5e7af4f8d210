//! Questions about a resolved tree that more than one rule asks. Each errs on the side of declining.

mod correlation;
mod equality;
mod keys;
mod nulls;
mod place;
mod raising;
mod routines;
mod types;

pub use equality::Signature;
pub use place::{Place, Position};
