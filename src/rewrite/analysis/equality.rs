//! Whether two expressions are the same, but for aliases and for which slots hold their values.

use std::collections::HashMap;

use crate::rewrite::Context;
use crate::sql::tree::*;
use crate::sql::{RunId, SlotId};

/// Comparing copies both expressions.
const COMPARISON_STEPS: usize = 20;

/// An expression with its own aliases erased and its values set apart. Make it once to compare it often.
#[derive(Clone, Debug)]
pub struct Signature {
    tree: Expr,
    slots: Vec<SlotId>,
    runs: Vec<RunId>,
}

impl Signature {
    pub fn of(expr: &Expr, cx: &Context) -> Self {
        let blank = Name::bare("");
        let (mut tree, mut slots, mut runs) = (expr.clone(), Vec::new(), Vec::new());
        let mut renumbered = HashMap::new();
        tree.edit(&mut |expr| {
            if let Some(query) = expr.subquery_mut() {
                erase_aliases(query, &blank, &mut renumbered, cx);
            }
        });
        tree.edit(&mut |expr| match expr {
            Expr::Column(column) => {
                if !cx.source(column.source).open_ended {
                    column.name = blank.clone();
                }
                column.qualifier = None;
                column.source = renumbered.get(&column.source).copied().unwrap_or(column.source);
            }
            Expr::Slot(slot) => slots.push(std::mem::replace(slot, SlotId(0))),
            Expr::Run { run, .. } => runs.push(std::mem::replace(run, RunId(0))),
            _ => {}
        });
        Self { tree, slots, runs }
    }

    pub fn matches(&self, other: &Self, cx: &Context) -> bool {
        self.tree == other.tree
            && self.runs.iter().zip(&other.runs).all(|(&a, &b)| cx.values.same_layout(a, b))
            && self.slots.iter().zip(&other.slots).all(|(&a, &b)| cx.values.same(a, b))
    }
}

/// Numbers the sources from the top down, where they cannot meet those of enclosing queries.
fn erase_aliases(
    query: &mut Query,
    blank: &Name,
    renumbered: &mut HashMap<SourceId, SourceId>,
    cx: &Context,
) {
    for source in query.sources_mut() {
        // However it is spelt, a table is its OID; a CTE of the same name is not.
        if let Some(table) = &cx.source(source.id).table {
            source.kind = SourceKind::Named(Path {
                schema: Some(blank.clone()),
                name: Name::bare(&table.oid.to_string()),
            });
        }
        let id = SourceId(u32::MAX - renumbered.len() as u32);
        renumbered.insert(std::mem::replace(&mut source.id, id), id);
        source.alias = None;
    }
    if let Some(select) = query.select_mut() {
        for item in &mut select.items {
            (item.name, item.aliased) = (blank.clone(), false);
        }
    }
    query.parts_mut().1.into_iter().for_each(|input| erase_aliases(input, blank, renumbered, cx));
}

impl Context<'_> {
    /// Sorts things into groups with matching signatures, keeping their order. One with none stays alone.
    pub fn group_alike<T>(&self, things: Vec<T>, sign: impl Fn(&T) -> Option<Signature>) -> Vec<Vec<T>> {
        let mut groups: Vec<(Option<Signature>, Vec<T>)> = Vec::new();
        for thing in things {
            let signature = sign(&thing);
            let matches = |other: &Option<Signature>| {
                signature.as_ref().zip(other.as_ref()).is_some_and(|(a, b)| a.matches(b, self))
            };
            match groups.iter_mut().find(|(other, _)| matches(other)) {
                Some((_, group)) => group.push(thing),
                None => groups.push((signature, vec![thing])),
            }
        }
        groups.into_iter().map(|(_, group)| group).collect()
    }

    /// The two, standing in one scope, give the same value unless they are volatile.
    pub fn same(&self, a: &Expr, b: &Expr) -> bool {
        match (a, b) {
            (Expr::Column(a), Expr::Column(b)) => (a.source, a.index) == (b.source, b.index),
            _ if std::mem::discriminant(a) != std::mem::discriminant(b) => false,
            _ if !self.take_steps(COMPARISON_STEPS) => false,
            _ => Signature::of(a, self).matches(&Signature::of(b, self), self),
        }
    }
}
