//! From a skeleton to a tree.
//!
//! sqlparser reads the skeleton, and its tree is lowered into ours. Lowering passes over the many fields that
//! serve other dialects; that is safe because the result is trusted only if it prints as the same tokens.

mod expr;
mod locks;
mod names;
mod query;
mod round_trip;

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};

use super::tree::Query;

/// Lists are collapsed by then, so only a machine-made monster comes near this.
const MAX_SKELETON_BYTES: usize = 512 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("the statement cannot be parsed")]
    Syntax,
    #[error("the statement is not one query, INSERT, UPDATE or DELETE")]
    NotAQuery,
    #[error("the statement uses SQL that the rules do not know")]
    Unknown,
    #[error("the statement is too large or too deeply nested")]
    TooComplex,
}

type Lowered<T> = Result<T, ParseError>;

/// Parses a skeleton into a tree no deeper than `max_nesting`.
///
/// sqlparser's own tree is as deep as the longest chain of operators, so this needs a large stack.
pub fn parse(skeleton: &str, max_nesting: usize) -> Result<Query, ParseError> {
    if skeleton.len() > MAX_SKELETON_BYTES {
        return Err(ParseError::TooComplex);
    }
    let locks::Respelt { sql, weak_locks } = locks::respell_locks(skeleton);
    let statements = Parser::new(&PostgreSqlDialect {})
        .with_recursion_limit(max_nesting)
        .try_with_sql(&sql)
        .and_then(|mut parser| parser.parse_statements())
        .map_err(|error| match error {
            ParserError::RecursionLimitExceeded => ParseError::TooComplex,
            _ => ParseError::Syntax,
        })?;
    let [statement] = &statements[..] else { return Err(ParseError::NotAQuery) };
    let query = Lowering { room: max_nesting, weak_locks }.statement(statement)?;
    if round_trip::same_tokens(skeleton, &super::print(&query)) {
        Ok(query)
    } else {
        Err(ParseError::Unknown)
    }
}

#[derive(Clone, Copy)]
struct Lowering {
    weak_locks: bool,
    /// How many more levels the tree may have.
    room: usize,
}

impl Lowering {
    fn deeper(self, levels: usize) -> Lowered<Self> {
        self.room.checked_sub(levels).map(|room| Self { room, ..self }).ok_or(ParseError::TooComplex)
    }
}

fn each<'a, A: 'a, B>(
    items: impl IntoIterator<Item = &'a A>,
    lower: impl FnMut(&'a A) -> Lowered<B>,
) -> Lowered<Vec<B>> {
    items.into_iter().map(lower).collect()
}

#[cfg(test)]
mod tests;
