//! Protocol frames.
