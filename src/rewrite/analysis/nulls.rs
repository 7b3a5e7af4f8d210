//! Which expressions are never NULL.

use crate::rewrite::Context;
use crate::sql::tree::{Constant, Expr};

impl Context<'_> {
    /// Holds above all the joins of the expression's level.
    pub fn never_null(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Column(column) => {
                !self.source(column.source).outer_joined
                    && self.column(column).is_some_and(|column| column.not_null)
            }
            Expr::Slot(slot) => !self.values.has_null(*slot),
            Expr::Cast { .. } if self.compare_integer(expr, i64::MIN).is_some() => true,
            Expr::Constant(constant) => *constant != Constant::Null,
            Expr::Is { .. } | Expr::Distinct { .. } | Expr::Exists(_) => true,
            Expr::Call(call) if call.is_syntax("coalesce") => {
                call.args.iter().any(|arg| self.never_null(arg))
            }
            Expr::Call(call) => self.builtin_name(call) == Some("count"),
            _ => false,
        }
    }
}
