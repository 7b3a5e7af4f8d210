//! Logs and metrics.
//!
//! Each module declares its own metrics through the `metrics` macros; this one installs what receives them.

mod logs;
mod recorder;

pub use logs::Logs;
pub use recorder::Metrics;
