//! Backends: connect, lend, reset, cancel, retire.
