//! Password proofs.
