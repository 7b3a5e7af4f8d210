//! Constants that would fail in planning, were it not for a constant guard.
//!
//! In `$1 = '' OR n = $1::text::int` the planner drops the second arm unread when the first is true. A form
//! that moves that arm elsewhere has it worked out.

use super::list_types::widens;
use super::types::is_string;
use crate::rewrite::Context;
use crate::sql::tree::*;

impl Context<'_> {
    pub(in crate::rewrite) fn guards_failing_constant(&self, statement: &Query) -> bool {
        statement.any_deep(&mut |expr| {
            self.has_constant_guard(expr) && expr.any_deep(&mut |part| self.is_failing_constant(part))
        })
    }

    fn has_constant_guard(&self, expr: &Expr) -> bool {
        // Query builders begin with `1 = 1`.
        let is_tautology = |term: &Expr| matches!(term, Expr::Binary { left, op, right } if *op == Op::EQ && self.same(left, right));
        match expr {
            Expr::Or(arms) => arms.iter().any(|arm| self.may_fold(arm)),
            Expr::And(terms) => terms.iter().any(|term| self.may_fold(term) && !is_tautology(term)),
            Expr::Case { operand: Some(operand), .. } => self.may_fold(operand),
            Expr::Case { arms, .. } => arms.iter().any(|arm| self.may_fold(&arm.condition)),
            Expr::Call(call) if call.is_syntax("coalesce") => {
                call.args.iter().rev().skip(1).any(|arg| self.may_fold(arg))
            }
            _ => false,
        }
    }

    /// `false AND x` is a constant too.
    fn may_fold(&self, expr: &Expr) -> bool {
        self.is_worked_out_early(expr) || !matches!(expr, Expr::Call(_)) && self.has_constant_guard(expr)
    }

    fn is_worked_out_early(&self, expr: &Expr) -> bool {
        !expr.any(&mut |part| part.as_column().is_some() || part.subquery().is_some())
            && !self.has_aggregate(expr)
    }

    fn is_failing_constant(&self, expr: &Expr) -> bool {
        let converts_safely = |operand, to: &TypeName| {
            self.base_type_of(operand)
                .zip(self.base_type_of(expr))
                .is_some_and(|(from, oid)| is_string(oid) || widens(from, oid) && to.modifiers.is_empty())
        };
        self.is_worked_out_early(expr)
            && match expr {
                Expr::Cast { operand, to, .. } => !converts_safely(operand, to),
                _ => !self.is_total(expr),
            }
    }
}
