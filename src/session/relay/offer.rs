//! Offers statements to the governor.

use std::sync::Arc;

use bytes::Bytes;

use super::requests::{Handled, Request};
use super::run::{Altered, Run, Stopwatch};
use super::{Need, Relay};
use crate::config::Mode;
use crate::governor::{self, Bound, Caller, Decision, Decline, Governor, Rewritten, Ticket, Triage};
use crate::pool::{Aside, Pool, Settings};
use crate::session::effects::Study;
use crate::sql::Dialect;
use crate::wire::backend::Status;
use crate::wire::{Fault, SqlState};

pub enum Verdict {
    /// The governor wants a word with the backend first.
    Examine(Box<governor::Request>),
    Send {
        ticket: Option<Ticket>,
        rewritten: Option<Box<Rewritten>>,
    },
    Refuse(Fault),
}

impl Verdict {
    pub const UNTOUCHED: Self = Self::Send { ticket: None, rewritten: None };
}

/// A statement for the governor to decide on.
pub struct Question {
    request: governor::Request,
    pool: Arc<Pool>,
    settings: Arc<Settings>,
    mode: Mode,
    dialect: Dialect,
}

impl Question {
    pub async fn put(self, governor: &Arc<Governor>, aside: &mut Aside<'_>) -> Decision {
        let caller =
            Caller { pool: &self.pool, settings: &self.settings, mode: self.mode, dialect: self.dialect };
        governor.decide(aside, &caller, self.request).await
    }
}

impl Relay {
    /// Leaves a verdict other than [`Verdict::Examine`] in the request.
    ///
    /// `sql` is `None` if the statement or its values stream. `bound` reads the values of a Bind.
    pub(super) fn offer(
        &mut self,
        request: &mut Request,
        study: &Study,
        sql: Option<&Bytes>,
        bound: impl FnOnce() -> Option<Option<Bound>>,
    ) -> Handled {
        if request.verdict.is_none() {
            request.verdict = Some(self.triage(study, sql, bound));
        }
        if !matches!(request.verdict, Some(Verdict::Examine(_))) {
            return Ok(());
        }
        let status_is_known = !self.flight.has_command;
        let obstacle = match self.status {
            // Without a block there is no savepoint to keep a failed question from undoing that work.
            Status::Idle if self.batch.has_work && status_is_known => Decline::MidPipeline,
            _ if !self.owed.is_empty() => return self.wait_for_replies(),
            Status::Failed => Decline::FailedTransaction,
            _ if self.batch.changes_dialect || study.dialect != self.dialect => Decline::MidPipeline,
            _ => return Err(Need::Decision),
        };
        self.service.governor.decline(obstacle);
        request.verdict = Some(Verdict::UNTOUCHED);
        Ok(())
    }

    fn triage(
        &mut self,
        study: &Study,
        sql: Option<&Bytes>,
        bound: impl FnOnce() -> Option<Option<Bound>>,
    ) -> Verdict {
        if let Some(Err(problem)) = study.effects.as_ref().and_then(|effects| effects.mode.as_ref())
            && study.fingerprint.is_some_and(|it| it.statements == 1)
            && self.status != Status::Failed
        {
            let message = format!("invalid value for parameter \"pghoist.mode\": {problem}");
            return Verdict::Refuse(Fault::error(SqlState::INVALID_PARAMETER_VALUE, message));
        }
        let now = self.now();
        let (config, governor) = (self.service.config.load(), &self.service.governor);
        let mode = self.state.mode.unwrap_or(config.mode);
        let passed = |reason| {
            if mode != Mode::Off {
                governor.decline(reason);
            }
            Verdict::UNTOUCHED
        };
        let Some(sql) = sql.filter(|sql| sql.len() <= config.limits.max_rewrite_size) else {
            return passed(Decline::TooLarge);
        };
        let Some(fingerprint) = study.fingerprint else { return passed(Decline::Unscannable) };
        let caller =
            Caller { pool: &self.pool, settings: &self.state.settings, mode, dialect: study.dialect };
        match governor.triage(&caller, &fingerprint, sql, &mut self.trail, now) {
            Triage::Forward(ticket) => Verdict::Send { ticket, rewritten: None },
            Triage::Examine => match bound() {
                Some(bound) => {
                    Verdict::Examine(Box::new(governor::Request { sql: sql.clone(), fingerprint, bound }))
                }
                None => passed(Decline::Unscannable),
            },
        }
    }

    /// What [`Need::Decision`] is about.
    pub fn question(&mut self) -> Option<Question> {
        let verdict = self.request.as_mut()?.verdict.replace(Verdict::UNTOUCHED);
        let Some(Verdict::Examine(request)) = verdict else { return None };
        let mode = self.state.mode.unwrap_or_else(|| self.service.config.load().mode);
        let (pool, settings) = (self.pool.clone(), self.state.settings.clone());
        Some(Question { request: *request, pool, settings, mode, dialect: self.dialect })
    }

    /// `upset` is an error that takes the statement's place. `synced` is where the side conversation left
    /// the backend.
    pub fn decided(&mut self, decision: Decision, upset: Option<Fault>, synced: bool) {
        self.synced = synced;
        let send = Verdict::Send { ticket: decision.ticket, rewritten: decision.rewritten.map(Box::new) };
        if let Some(request) = &mut self.request {
            request.in_side_transaction = !synced && self.status == Status::Idle;
            request.verdict = Some(upset.map_or(send, Verdict::Refuse));
        }
    }

    /// Counts a statement that is about to be sent, and starts its clock.
    pub(super) fn launch(
        &mut self,
        study: &Study,
        ticket: Option<Ticket>,
        altered: Option<Altered>,
    ) -> Option<Arc<Run>> {
        match study.is_query() {
            true => self.flight.queries += 1,
            false => self.flight.has_command = true,
        }
        let stopwatch =
            ticket.map(|ticket| Stopwatch { ticket, started: self.now(), flight: self.flight.number });
        Run::new(stopwatch, altered, study.effects.clone())
    }
}
