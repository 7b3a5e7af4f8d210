//! Listeners, signals and the drain.
