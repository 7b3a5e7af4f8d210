//! What a session and the governor say to each other.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::shape::Shape;
use super::variant::Entry;
use super::verify::Job;
use crate::config::Mode;
use crate::pool::{Description, Param, Pool, Settings};
use crate::sql::{Dialect, Fingerprint, Positions};
use crate::wire::SqlState;

#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub pool: &'a Arc<Pool>,
    pub settings: &'a Arc<Settings>,
    /// The session's own, if it has set one.
    pub mode: Mode,
    pub dialect: Dialect,
}

pub enum Triage {
    /// Send the client's bytes.
    Forward(Option<Ticket>),
    /// Call `decide`. It often answers without a round trip.
    Examine,
}

pub struct Request {
    pub sql: Bytes,
    pub fingerprint: Fingerprint,
    /// `None` in the simple protocol.
    pub bound: Option<Bound>,
}

pub struct Bound {
    /// As in Parse, which may declare fewer types than there are parameters.
    pub declared_types: Vec<u32>,
    pub params: Vec<Param>,
}

#[derive(Default)]
pub struct Decision {
    /// `None`: send the client's bytes.
    pub rewritten: Option<Rewritten>,
    pub ticket: Option<Ticket>,
}

pub struct Rewritten {
    pub sql: Bytes,
    /// One for each parameter that is sent.
    pub param_types: Vec<u32>,
    /// `None` when they are the client's.
    pub params: Option<Vec<Param>>,
    pub positions: Positions,
    /// Of the client's statement, taken just now under its locks.
    pub description: Description,
}

/// Stands for one execution until `finish`. Dropping it counts as an execution that was not timed.
pub struct Ticket {
    pub(super) shape: Arc<Shape>,
    pub(super) entry: Option<Entry>,
    pub(super) verification: Option<Box<Job>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Execution {
    /// From sending to the last reply or the error. `None` when that includes more than the statement: a slow
    /// reader, a pipeline, a suspended portal.
    pub elapsed: Option<Duration>,
    pub rows: u64,
    pub error: Option<SqlState>,
}

macro_rules! declines {
    ($($name:ident $label:literal $sentence:literal,)*) => {
        /// Why an execution went unchanged, apart from the reasons that the rules give.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Decline {
            $(#[doc = $sentence] $name,)*
        }

        impl Decline {
            pub const ALL: &[Decline] = &[$(Self::$name,)*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$name => $label,)* }
            }

            pub fn sentence(self) -> &'static str {
                match self { $(Self::$name => $sentence,)* }
            }
        }
    };
}

declines! {
    Unscannable "unscannable" "The statement's text could not be taken apart.",
    TooLarge "too_large" "The statement is too large to rewrite.",
    SeveralStatements "several_statements" "The query holds several statements.",
    MidPipeline "mid_pipeline" "The statement came in the middle of a pipeline.",
    FailedTransaction "failed_transaction" "The transaction had already failed.",
    OptedOut "opted_out" "A comment says pghoist:off.",
    Denied "denied" "The configuration denies this shape, or forces a form that it does not have.",
    Busy "busy" "Many new shapes are arriving, so this one is analysed only when it comes again.",
    Unstable "unstable" "Its values or tables change so often that analysing it would cost more than it saves.",
    Refused "refused" "Postgres would not describe or plan the statement.",
    Unrenderable "unrenderable" "A value cannot be carried into the rewritten form.",
    Retired "retired" "Every rewritten form is retired.",
    Suspected "suspected" "A form raised an error, and the original is run to see whether it does too.",
    NotFaster "not_faster" "No rewritten form is known to be faster.",
    Observing "observing" "The mode is observe.",
}
