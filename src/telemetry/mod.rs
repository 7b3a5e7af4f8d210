//! Logs and metrics.
//!
//! Each module declares its own metrics through the `metrics` macros; this one installs what receives them.

mod logs;
mod readings;
mod recorder;

pub use logs::Logs;
pub use readings::Readings;
pub use recorder::Metrics;
