//! Pieces of tree that more than one join rule builds.

mod coalesce;
mod semi_join;
mod union;

use std::collections::HashSet;

pub use coalesce::{split_coalesce, unwrap_coalesces};
pub use semi_join::has_row;
pub use union::over_union;

use super::analysis::Sources;
use super::{Context, Decline, require};
use crate::sql::tree::{Column, Expr, Query};

/// A malformed literal is an error even where it has no bearing on the result, so a form may not drop one.
pub fn require_same_values(before: &Query, after: &Query) -> Result<(), Decline> {
    let slots = |query: &Query| {
        let mut slots = HashSet::new();
        query.visit(&mut |expr| {
            if let Expr::Slot(slot) = expr {
                slots.insert(*slot);
            }
        });
        slots
    };
    require(slots(before) == slots(after), Decline::Unsupported)
}

/// `query` with no FROM and no WHERE: what remains reads the joined rows.
pub fn above_joins(query: &Query) -> Query {
    let mut above = query.clone();
    if let Some(select) = above.select_mut() {
        (select.from, select.filter) = (Vec::new(), None);
    }
    above
}

/// The columns of `sources` that these expressions read, each once.
pub fn columns_read<'e>(exprs: impl IntoIterator<Item = &'e Expr>, sources: &Sources) -> Vec<Column> {
    let mut seen = HashSet::new();
    let columns = exprs.into_iter().flat_map(Expr::free_columns);
    columns
        .filter(|column| sources.contains(&column.source) && seen.insert((column.source, column.index)))
        .cloned()
        .collect()
}

/// The names of the tables among `sources`, for a finding.
pub fn table_names(sources: &Sources, cx: &Context) -> Vec<String> {
    sources.iter().filter_map(|id| Some(cx.source(*id).table.as_ref()?.name.clone())).collect()
}
