//! A database that holds one generated schema, on which statements are compared with their forms.

use std::collections::BTreeSet;
use std::fmt;

use pghoist::internals::rewrite::Decline;

use crate::answer::{Answer, Run, run};
use crate::grammar::Statement;
use crate::rewriter::{Rewriter, render};
use crate::schema::Schema;
use crate::spelling::Sent;
use crate::support::{Endpoint, Raw};

pub struct Bench {
    raw: Raw,
    rewriter: Rewriter,
    schema: Schema,
}

/// What came of one statement.
#[derive(Default)]
pub struct Trial {
    /// The rules of the forms that were run.
    pub rules: BTreeSet<&'static str>,
    pub forms: u64,
    /// The original returned or changed a row.
    pub has_rows: bool,
    pub declines: Vec<Decline>,
    pub difference: Option<Difference>,
}

pub struct Difference {
    pub kind: &'static str,
    pub statement: Statement,
    details: String,
}

impl Bench {
    pub async fn connect(database: &Endpoint, rules: &[&str]) -> Self {
        let (raw, rewriter) = (database.raw().await, Rewriter::connect(database, rules).await);
        Self { raw, rewriter, schema: Schema::default() }
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    pub async fn create(&mut self, schema: Schema) {
        self.raw.execute(&schema.definition()).await;
        self.rewriter.forget_catalog();
        self.fill(schema).await;
    }

    /// Takes other rows for the same tables.
    pub async fn fill(&mut self, schema: Schema) {
        self.raw.execute(&schema.contents()).await;
        self.schema = schema;
    }

    pub async fn compare(&mut self, statement: &Statement) -> Trial {
        let (scanned, mut outcome) = self.rewriter.examine(statement).await;
        let mut trial = Trial {
            declines: outcome.declines.iter().map(|declined| declined.reason).collect(),
            ..Trial::default()
        };
        let differs = |kind, details| Some(Difference { kind, statement: statement.clone(), details });
        if trial.declines.contains(&Decline::Panic) {
            return Trial { difference: differs("a panic", String::new()), ..trial };
        }
        if outcome.forms.is_empty() {
            return trial;
        }
        let original = run(&mut self.raw, &self.schema, statement, &statement.sent).await;
        // The proxy rewrites nothing that Postgres refuses. But a malformed literal (class 22) can meet a form
        // that was made for a well-formed one.
        if matches!(&original.answer, Answer::Refused { sqlstate } if !sqlstate.starts_with("22")) {
            return trial;
        }
        trial.has_rows = matches!(&original.answer, Answer::Done { tag, .. } if !tag.ends_with(" 0"));
        // The form with the fewest rules first, so that a difference is laid at the right door.
        outcome.forms.sort_by_key(|form| form.rules.len());
        for form in &outcome.forms {
            let Some(sent) = render(form, &scanned, &original.parameter_types) else { continue };
            let rewritten = run(&mut self.raw, &self.schema, statement, &sent).await;
            trial.rules.extend(&form.rules);
            trial.forms += 1;
            // Where two rows fail in different ways, which of them is reached first is open.
            if statement.hazardous && original.answer.failed_on_a_row() && rewritten.answer.failed_on_a_row()
            {
                continue;
            }
            if let Some(kind) = original.answer.difference(&rewritten.answer) {
                let (before, after) = (shown(&statement.sent, &original), shown(&sent, &rewritten));
                return Trial {
                    difference: differs(kind, format!("{before}\n-- as {}\n{after}", form.name)),
                    ..trial
                };
            }
        }
        trial
    }
}

fn shown(sent: &Sent, run: &Run) -> String {
    let parameters = sent.parameters.iter().zip(1..).map(|(parameter, number)| {
        let value =
            parameter.value.as_ref().map_or("NULL".to_owned(), |value| format!("'{}'", value.escape_ascii()));
        format!("${number} = {value} (type {}); ", parameter.type_oid)
    });
    format!("{};\n-- {}{:?} {}", sent.sql, parameters.collect::<String>(), run.answer, run.message)
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = if self.details.is_empty() { &self.statement.sent.sql } else { &self.details };
        write!(out, "-- DIFFERENCE: {}\n{details}", self.kind)
    }
}
