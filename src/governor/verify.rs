//! Sampled verification: the original and a form, in one snapshot on a spare backend.

use std::sync::Arc;

use super::Governor;
use super::contract::Caller;
use super::digest::{self, Digest};
use super::inquiry::{Probe, Statement};
use super::metrics::{Retirement, Verification};
use super::policy::{Failure, ORIGINAL, Standing};
use super::shape::Shape;
use super::variant::{Entry, Variant};
use crate::pool::{Backend, Pool, Settings};

pub struct Job {
    pool: Arc<Pool>,
    settings: Arc<Settings>,
    statement: Statement,
    variant: Arc<Variant>,
    entrant: usize,
}

enum Finding {
    Same {
        original: Digest,
        form: Digest,
    },
    Against(Retirement, String),
    /// The original did not finish, or does not agree with itself.
    Inconclusive,
}

/// Draws lots for whether this execution is verified.
pub fn sample(caller: &Caller, entry: &Entry, statement: Statement, rate: f64) -> Option<Box<Job>> {
    if !entry.variant.analysis.outcome.repeatable || fastrand::f64() >= rate {
        return None;
    }
    let sent = Some(entry.entrant).filter(|&entrant| entrant != ORIGINAL);
    let entrant = if entry.observing { form_to_observe(&entry.variant) } else { sent }?;
    let (pool, settings) = (caller.pool.clone(), caller.settings.clone());
    Some(Box::new(Job { pool, settings, statement, variant: entry.variant.clone(), entrant }))
}

/// The least verified of the forms that adaptive mode would try.
fn form_to_observe(variant: &Variant) -> Option<usize> {
    let record = variant.record.lock();
    let forms = (1..record.forms.len()).filter(|&form| record.contest.standing(form) != Standing::RuledOut);
    forms.filter(|&form| record.forms[form].retired.is_none()).min_by_key(|&form| record.forms[form].verified)
}

impl Governor {
    /// One verification runs at a time. A sample that finds no room is skipped, not queued.
    pub(super) fn start_verification(self: Arc<Self>, shape: Arc<Shape>, job: Box<Job>) {
        let is_hopeless = job.variant.record.lock().contest.standing(ORIGINAL) == Standing::RuledOut;
        let turn = self.verifying.clone().try_acquire_owned().ok().filter(|_| !is_hopeless);
        let Some(turn) = turn else { return self.metrics.verified(Verification::Skipped) };
        tokio::spawn(async move {
            let result = self.verify(&shape, &job).await;
            self.metrics.verified(result);
            drop(turn);
        });
    }

    async fn verify(&self, shape: &Shape, job: &Job) -> Verification {
        let limit = self.config.load().verify.timeout;
        let Some(mut lease) = job.pool.spare(&job.settings).await else { return Verification::Skipped };
        let in_snapshot = async {
            digest::begin(&mut lease, limit).await.ok()?;
            let finding = compare(&mut lease, job).await;
            digest::end(&mut lease).await.ok();
            finding
        };
        let Ok(finding) = tokio::time::timeout(limit, in_snapshot).await else {
            // The lease is not at rest, so dropping it closes the backend.
            lease.cancel.clone().cancel().await;
            return Verification::Inconclusive;
        };
        match finding {
            None => Verification::Skipped,
            Some(Finding::Inconclusive) => Verification::Inconclusive,
            Some(Finding::Against(reason, why)) => {
                self.retire(shape, &job.variant, job.entrant, reason, why);
                Verification::Different
            }
            Some(Finding::Same { original, form }) => {
                let record = &mut job.variant.record.lock().forms[job.entrant];
                record.verified += 1;
                record.verified_seconds += form.elapsed.as_secs_f64();
                record.verified_original_seconds += original.elapsed.as_secs_f64();
                Verification::Same
            }
        }
    }
}

/// `None` when this backend does not see the client's tables, such as temporary ones.
async fn compare(backend: &mut Backend, job: &Job) -> Option<Finding> {
    let Job { statement, variant, entrant, .. } = job;
    let probe = statement.probe(&mut backend.aside(), &variant.analysis).await.ok()??;
    let Probe::Fresh(description) = probe else { return None };
    let form = statement.render(variant.form(*entrant)?, &description).await?;
    if form.describe(&mut backend.aside()).await.is_ok_and(|form| !description.has_same_columns(&form)) {
        return Some(Finding::Against(
            Retirement::Refused,
            "Its columns differ from the original's.".to_owned(),
        ));
    }
    let original = statement.original(&description);
    let Ok(expected) = digest::run(backend, &original).await else { return Some(Finding::Inconclusive) };
    Some(match digest::run(backend, &form).await {
        Ok(got) if got.has_same_rows(&expected) => Finding::Same { original: expected, form: got },
        Ok(got)
            if digest::run(backend, &original).await.is_ok_and(|again| again.has_same_rows(&expected)) =>
        {
            let why = format!(
                "Verification found {} rows that differ from the original's {}.",
                got.rows, expected.rows
            );
            Finding::Against(Retirement::Mismatch, why)
        }
        Err(fault) if !fault.is_fatal() && !Failure(fault.code().0).is_circumstance() => {
            let why =
                format!("In verification it raised SQLSTATE {}, and the original did not.", fault.code());
            Finding::Against(Retirement::Error, why)
        }
        _ => Finding::Inconclusive,
    })
}
