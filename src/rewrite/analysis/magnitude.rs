//! Whether integer arithmetic can overflow.

use std::cmp::Ordering;

use crate::rewrite::Context;
use crate::sql::oid::*;
use crate::sql::tree::*;

impl Context<'_> {
    /// The expression is an integer, and the integer type holds its every value and that value's negation.
    pub(super) fn fits_in(&self, expr: &Expr, oid: u32) -> bool {
        let is_integer = self.base_type_of(expr).and_then(integer_bits).is_some();
        is_integer && self.magnitude(expr).zip(integer_bits(oid)).is_some_and(|(bits, room)| bits <= room)
    }

    /// For an integer expression, a number of bits that its absolute value does not exceed 2 to the power of.
    /// A count is taken to stay under 2^30, and a sum to add up fewer than 2^24 of its type's largest values.
    fn magnitude(&self, expr: &Expr) -> Option<u32> {
        let largest = |exprs: Vec<&Expr>| {
            exprs.into_iter().try_fold(0, |most, expr| Some(self.magnitude(expr)?.max(most)))
        };
        match expr {
            Expr::Constant(Constant::Null) => Some(0),
            Expr::Slot(_) | Expr::Constant(_) | Expr::Cast { .. }
                if self.compare_integer(expr, 128) == Some(Ordering::Less)
                    && self.compare_integer(expr, -128) == Some(Ordering::Greater) =>
            {
                Some(7)
            }
            Expr::Binary { left, op, right } if matches!(op.as_str(), "+" | "-" | "*") => {
                let (a, b) = (self.magnitude(left)?, self.magnitude(right)?);
                Some(if op.as_str() == "*" { a.saturating_add(b) } else { a.max(b).saturating_add(1) })
            }
            Expr::Prefix { operand, .. } => self.magnitude(operand),
            Expr::Subquery(query) => self.magnitude(&query.items().first()?.expr),
            Expr::Case { arms, otherwise, .. } => {
                largest(arms.iter().map(|arm| &arm.result).chain(otherwise.as_deref()).collect())
            }
            Expr::Call(call) if call.is_conditional() => largest(call.args.iter().collect()),
            Expr::Call(call) if self.builtin_name(call) == Some("count") => Some(30),
            Expr::Call(call) if self.builtin_name(call) == Some("sum") => {
                Some(largest(call.args.iter().collect())?.saturating_add(24))
            }
            // The least value is one further from zero than there is room for above it.
            _ => Some(integer_bits(self.base_type_of(expr)?)? + 1),
        }
    }
}

/// The largest power of two that the type holds.
pub(super) fn integer_bits(oid: u32) -> Option<u32> {
    match oid {
        INT2 => Some(14),
        INT4 => Some(30),
        INT8 => Some(62),
        _ => None,
    }
}
