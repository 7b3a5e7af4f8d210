//! Backends: connect, lend, reset, cancel, retire.

pub mod dial;
