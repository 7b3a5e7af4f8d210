//! A branch of a join as a test that it has a row.

use crate::rewrite::Context;
use crate::rewrite::analysis::{Chain, Sources, select_one};
use crate::sql::tree::*;

/// Each arm of an OR gets a copy of the joins that it needs.
const MOST_ARMS: usize = 16;

/// Terms for WHERE that hold just where `branch` gives a row. None, if it always does.
pub fn has_row(mut branch: Chain, cx: &Context) -> Vec<Expr> {
    branch.drop_unread(&Sources::new());
    branch.demote(None, cx);
    let (outside, parts) = branch.split(&Sources::new());
    outside.conditions.into_iter().chain(parts.into_iter().map(|part| test(part, cx))).collect()
}

fn test(part: Chain, cx: &Context) -> Expr {
    let only_left_joins = part.left_joins() == part.steps.len();
    match &part.conditions[..] {
        // Some row passes `a OR b` if some row passes `a` or some row passes `b`. Taken alone, an arm demotes the
        // joins that it reads and needs none of the others.
        [Expr::Or(arms)] if only_left_joins && arms.len() <= MOST_ARMS => {
            let alone =
                |arm: &Expr| Chain { steps: part.steps.clone(), conditions: arm.conjuncts().to_vec() };
            Expr::Or(arms.iter().filter_map(|arm| Expr::all(has_row(alone(arm), cx))).collect())
        }
        _ => match unmatched(&part, cx) {
            Some(matches) => exists(matches, cx).negated(),
            None => exists(part, cx),
        },
    }
}

fn exists(chain: Chain, cx: &Context) -> Expr {
    Expr::Exists(Box::new(select_one(chain.select(Vec::new(), cx))))
}

/// For `LEFT JOIN child ON … WHERE child.id IS NULL`, which passes only where the join finds nothing: what it
/// looks for.
fn unmatched(part: &Chain, cx: &Context) -> Option<Chain> {
    let ([step], [Expr::Is { operand, negated: false, test: Test::Null }]) =
        (&part.steps[..], &part.conditions[..])
    else {
        return None;
    };
    let column = operand
        .as_column()
        .filter(|column| step.source().is_some_and(|source| source.id == column.source))?;
    // A composite that holds only NULLs passes both NOT NULL and IS NULL.
    let is_scalar = cx.base_type_of(operand).is_some_and(|oid| cx.is_scalar(oid));
    let mut step = step.clone();
    let conditions = step.left_on.take()?;
    let is_compared =
        |term| cx.rejects_nulls(term, &|other| (other.source, other.index) == (column.source, column.index));
    let null_only_if_unmatched = cx.column(column)?.not_null || conditions.iter().any(is_compared);
    (is_scalar && null_only_if_unmatched).then(|| Chain { steps: vec![step], conditions: conditions.clone() })
}
