//! The lexer against Postgres's own, and shapes, skeletons and templates.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../support/mod.rs"]
pub mod support;

mod shapes;
mod skeletons;
mod templates;
mod tokens;

use bytes::Bytes;
use pghoist::internals::sql::{Argument, Dialect, Scanned, scan};

/// Scans with runs of three or more counting as big.
fn scanned(sql: &str, arguments: Vec<Argument>) -> Scanned {
    scan(Bytes::from(sql.to_owned()), Dialect::default(), 3, arguments).unwrap()
}

fn repeated(count: usize, separator: &str, element: impl Fn(usize) -> String) -> String {
    (1..=count).map(element).collect::<Vec<_>>().join(separator)
}
