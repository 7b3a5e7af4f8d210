//! Per statement shape: which form to send, from estimates and measured times.

mod report;

pub use report::*;
