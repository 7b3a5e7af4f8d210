//! Subqueries that differ only in what they select.

use std::collections::HashMap;

use super::{Copies, Signature};
use crate::rewrite::Context;
use crate::sql::tree::*;

impl Context<'_> {
    /// Sorts subqueries into families that read, filter, group, sort and limit alike.
    pub fn families<'q>(&self, subqueries: Vec<Copies<'q>>) -> Vec<Vec<Copies<'q>>> {
        self.group_alike(subqueries, |copies| {
            let mut stem = self.stem(copies.expr)?;
            // Without GROUP BY, only the select list tells one row of totals from many rows.
            let is_grouped = Expr::Constant(Constant::Bool(self.is_grouped(copies.query)));
            stem.select_mut()?.items.push(Item::new(is_grouped));
            Some(Signature::of(&Expr::Subquery(Box::new(stem)), self))
        })
    }

    /// A scalar subquery without its select list, if the rest means the same under any other.
    pub fn stem(&self, subquery: &Expr) -> Option<Query> {
        let Expr::Subquery(query) = subquery else { return None };
        let [item] = query.items() else { return None };
        if query.select()?.distinct != Distinct::No || self.has_set_returning(&item.expr) {
            return None;
        }
        let mut stem = (**query).clone();
        stem.select_mut()?.items.clear();
        for key in stem.exprs_mut().into_iter().filter(|key| matches!(key, Expr::Output(_))) {
            // A bare number would be read as an ordinal.
            *key = Some(item.expr.clone())
                .filter(|expr| !expr.free_columns().is_empty() || self.has_aggregate(expr))?;
        }
        Some(stem)
    }
}

impl Query {
    /// This subquery's item, made to read the sources of a sibling.
    pub fn item_over(&self, sibling: &Self) -> Option<Item> {
        let counterparts: HashMap<_, _> =
            self.sources().iter().map(|source| source.id).zip(sibling.sources()).collect();
        let mut item = self.items().first()?.clone();
        let mut is_portable = true;
        item.expr.edit(&mut |expr| {
            if let Expr::Column(column) = expr
                && let Some(source) = counterparts.get(&column.source)
            {
                (column.source, column.qualifier) = (source.id, source.qualifier().cloned());
                is_portable &= match &source.kind {
                    // Its columns may go by other names there.
                    SourceKind::Derived { query, .. } if source.columns.is_empty() => {
                        query.output_names().get(column.index) == Some(&column.name)
                    }
                    _ => true,
                };
            }
        });
        is_portable.then_some(item)
    }
}
