//! How tightly Postgres's grammar binds each operator. The printer puts parentheses by this table, and the
//! parser refuses a tree that would need parentheses which the text did not have.

use super::tree::{CastStyle, Expr, Op};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Or,
    And,
    Not,
    Is,
    Comparison,
    /// Also BETWEEN and LIKE.
    In,
    Operator,
    Sum,
    Product,
    Power,
    AtTimeZone,
    Collate,
    Sign,
    Cast,
    Atom,
}

impl Op {
    /// The operator's own level, then the lowest that may stand bare on its left and on its right.
    pub(super) fn infix_levels(&self) -> (Level, Level, Level) {
        match self.as_str() {
            _ if self.is_comparison() => (Level::Comparison, Level::In, Level::In),
            "+" | "-" => (Level::Sum, Level::Sum, Level::Product),
            "*" | "/" | "%" => (Level::Product, Level::Product, Level::Power),
            "^" => (Level::Power, Level::Power, Level::AtTimeZone),
            _ => (Level::Operator, Level::Operator, Level::Sum),
        }
    }

    /// The operator's own level, then the lowest that may stand bare after it.
    pub(super) fn prefix_levels(&self) -> (Level, Level) {
        match self.as_str() {
            "+" | "-" => (Level::Sign, Level::Sign),
            _ => (Level::Operator, Level::Sum),
        }
    }
}

impl Expr {
    pub(super) fn level(&self) -> Level {
        match self {
            Self::Or(_) => Level::Or,
            Self::And(_) => Level::And,
            Self::Not(_) => Level::Not,
            Self::Is { .. } | Self::Distinct { .. } => Level::Is,
            Self::Like { .. } | Self::Between { .. } | Self::InList { .. } | Self::InQuery { .. } => {
                Level::In
            }
            Self::Binary { op, .. } | Self::AnyArray { op, .. } | Self::AnyQuery { op, .. } => {
                op.infix_levels().0
            }
            Self::Prefix { op, .. } => op.prefix_levels().0,
            Self::AtTimeZone { .. } => Level::AtTimeZone,
            Self::Collate { .. } => Level::Collate,
            Self::Cast { style: CastStyle::Colons, .. } => Level::Cast,
            _ => Level::Atom,
        }
    }
}
