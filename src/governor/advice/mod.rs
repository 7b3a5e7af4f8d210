//! Advice: what is slow or wrong, and is not a proxy's to change.

mod insert;
mod trail;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub use insert::Insert;
use parking_lot::Mutex;
pub use trail::{Sighting, Trail};

use super::format::format_sql;
use super::report::{AdviceKind, AdviceReport};
use super::shape::Shape;
use crate::rewrite::Finding;
use crate::sql::Verb;

/// What clients have been seen to do with one shape.
#[derive(Default)]
pub struct Habits {
    in_loops: AtomicU64,
    as_child: AtomicU64,
    noted: Mutex<Vec<Note>>,
}

struct Note {
    kind: AdviceKind,
    detail: String,
    suggested_sql: Option<String>,
}

impl AdviceKind {
    pub const ALL: [AdviceKind; 6] = [
        Self::CartesianProduct,
        Self::InflatedAggregate,
        Self::NPlusOne,
        Self::RowByRowInsert,
        Self::ParentChildInsert,
        Self::RowByRowUpdate,
    ];

    pub fn label(self) -> &'static str {
        match self {
            Self::CartesianProduct => "cartesian_product",
            Self::InflatedAggregate => "inflated_aggregate",
            Self::NPlusOne => "n_plus_one",
            Self::RowByRowInsert => "row_by_row_insert",
            Self::ParentChildInsert => "parent_child_insert",
            Self::RowByRowUpdate => "row_by_row_update",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::CartesianProduct => "Cartesian product",
            Self::InflatedAggregate => "Count or sum inflated by a second join",
            Self::NPlusOne => "N+1 reads",
            Self::RowByRowInsert => "Row-by-row INSERTs",
            Self::ParentChildInsert => "Row-by-row parent and child INSERTs",
            Self::RowByRowUpdate => "Row-by-row UPDATEs",
        }
    }

    pub fn mend(self) -> &'static str {
        match self {
            Self::CartesianProduct => {
                "Add the missing join condition. Look for .extra(tables=…) or raw SQL, and follow the relation \
                 instead: filter(relation__field=…)."
            }
            Self::InflatedAggregate => {
                "Pass distinct=True to Count(). For Sum() and Avg(), give each relation a \
                 Subquery(….filter(parent=OuterRef(\"pk\"))…) of its own."
            }
            Self::NPlusOne => {
                "Load the rows together: select_related() for a foreign key, prefetch_related() for a reverse or \
                 many-to-many relation, annotate() for a count, in_bulk() for a list of keys."
            }
            Self::RowByRowInsert => "Collect the objects, and save them with one bulk_create().",
            Self::ParentChildInsert => {
                "Save the parents with one bulk_create(), which sets their keys, and the children with another. \
                 Or send the single statement shown, through cursor.execute()."
            }
            Self::RowByRowUpdate => {
                "Use one QuerySet.update(), with F() expressions, where all rows change alike, and \
                 bulk_update() where they do not."
            }
        }
    }
}

/// The kind of advice, and its detail.
pub fn of_finding(finding: &Finding) -> (AdviceKind, String) {
    match finding {
        Finding::CartesianProduct { tables } => {
            (AdviceKind::CartesianProduct, format!("No condition ties {} together.", tables.join(" and ")))
        }
        Finding::InflatedAggregate { aggregate, tables } => {
            let detail =
                format!("The join to {} repeats the rows that {aggregate} reads.", tables.join(" and "));
            (AdviceKind::InflatedAggregate, detail)
        }
    }
}

fn is_parent_of(parent: &Shape, child: &Shape) -> bool {
    matches!((&parent.insert, &child.insert), (Some(parent), Some(child)) if child.link_to(parent).is_some())
}

/// Returns the kind of advice, if it is new for this shape.
pub fn note_sighting(shape: &Shape, sighting: Sighting) -> Option<AdviceKind> {
    match (sighting, shape.verb) {
        (Sighting::Child { parent }, _) => {
            let (parent_insert, child) = parent.insert.as_ref().zip(shape.insert.as_ref())?;
            shape.habits.note(AdviceKind::ParentChildInsert, || {
                let (child_table, parent_table) = (&child.table, &parent_insert.table);
                let detail = format!(
                    "Rows go into {child_table} one at a time, after their parent into {parent_table}."
                );
                (detail, parent_insert.with_children(child))
            })
        }
        (Sighting::Loop { .. }, Verb::Insert) => shape.habits.note(AdviceKind::RowByRowInsert, || {
            let detail = "A client inserts one row at a time in a loop.".to_owned();
            (detail, shape.insert.as_deref().map(Insert::of_many_rows))
        }),
        (Sighting::Loop { .. }, Verb::Update) => shape.habits.note(AdviceKind::RowByRowUpdate, || {
            ("A client updates one row at a time in a loop.".to_owned(), None)
        }),
        (Sighting::Loop { listing }, _) => shape.habits.note(AdviceKind::NPlusOne, || match listing {
            Some(listing) => {
                (format!("A client runs it once for each row of shape {}.", listing.key.id), None)
            }
            None => ("A client runs it again and again in a loop.".to_owned(), None),
        }),
    }
}

impl Habits {
    /// `describe` gives the detail and the suggested SQL. Returns the kind, if it is new.
    pub fn note(
        &self,
        kind: AdviceKind,
        describe: impl FnOnce() -> (String, Option<String>),
    ) -> Option<AdviceKind> {
        let mut noted = self.noted.lock();
        if noted.iter().any(|note| note.kind == kind) {
            return None;
        }
        let (detail, suggested_sql) = describe();
        noted.push(Note { kind, detail, suggested_sql });
        Some(kind)
    }
}

pub fn reports(shape: &Shape) -> Vec<AdviceReport> {
    let report = |note: &Note| {
        let executions = match note.kind {
            AdviceKind::CartesianProduct | AdviceKind::InflatedAggregate => &shape.executions,
            AdviceKind::ParentChildInsert => &shape.habits.as_child,
            _ => &shape.habits.in_loops,
        };
        let executions = executions.load(Relaxed);
        AdviceReport {
            kind: note.kind,
            title: note.kind.title(),
            shape_id: shape.key.id.to_string(),
            database: shape.database.to_string(),
            user: shape.user.to_string(),
            sql: format_sql(&shape.glance.text),
            detail: note.detail.clone(),
            mend: note.kind.mend().to_owned(),
            suggested_sql: note.suggested_sql.as_deref().map(format_sql),
            executions,
            total_seconds: shape.mean_time().as_secs_f64() * executions as f64,
            tags: shape.tags.lock().clone(),
        }
    };
    shape.habits.noted.lock().iter().map(report).collect()
}
