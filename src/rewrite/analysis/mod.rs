//! Questions about a resolved tree that more than one rule asks. Each errs on the side of declining.

mod correlation;
mod equality;
mod join_chain;
mod keys;
mod multiplicity;
mod null_rejection;
mod nulls;
mod place;
mod raising;
mod replanning;
mod routines;
mod siblings;
mod sites;
mod types;

pub use equality::Signature;
pub use join_chain::{Chain, Sources, Step, select_one};
pub use place::{Place, Position};
pub use sites::{Clause, Copies};
