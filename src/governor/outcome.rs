//! Learns from a finished execution.

use std::sync::Arc;

use super::Governor;
use super::contract::{Execution, Ticket};
use super::metrics::Retirement;
use super::policy::{Failure, ORIGINAL, Timing};
use super::shape::Shape;
use super::variant::{Entry, Record};

impl Governor {
    pub fn finish(self: &Arc<Self>, ticket: Ticket, execution: Execution) {
        let Ticket { shape, entry, verification } = ticket;
        shape.record(&execution);
        if let Some(entry) = entry {
            self.learn(&shape, entry, execution);
        }
        if let Some(job) = verification.filter(|_| execution.error.is_none()) {
            self.clone().start_verification(shape, job);
        }
    }

    fn learn(&self, shape: &Shape, mut entry: Entry, execution: Execution) {
        let (pick, variant, entrant) = (entry.pick.take(), &entry.variant, entry.entrant);
        let seconds = execution.elapsed.map(|elapsed| (elapsed + entry.overhead).as_secs_f64());
        let failure = execution.error.map(|code| Failure(code.0));
        let timing = match (seconds, failure) {
            (Some(seconds), None) => Timing::Took(seconds),
            (Some(seconds), Some(failure)) if failure.cuts_short() => Timing::CutShort(seconds),
            _ => Timing::Unknown,
        };
        let mut record = variant.record.lock();
        record.forms[entrant].executions += 1;
        record.seconds += seconds.unwrap_or(0.0);
        if variant.forms().is_empty() {
            return;
        }
        if let Some(pick) = pick {
            record.contest.record(pick, timing);
        }
        match (timing, variant.form(entrant)) {
            (Timing::Took(seconds), Some(form)) => {
                let means = baseline(&record).zip(record.contest.mean(entrant));
                let saved = means.map_or(0.0, |(original, form)| (original - form).max(0.0));
                record.saved_seconds += saved;
                self.metrics.form_took(&form.rules, seconds, saved);
            }
            (Timing::Took(seconds), None) => {
                let forms = variant.forms();
                self.metrics
                    .original_took(seconds, |rule| forms.iter().any(|form| form.rules.contains(&rule)));
                if entry.observing {
                    let forgone = seconds * verified_gain(&record);
                    record.forgone_seconds += forgone;
                    self.metrics.forwent(forgone);
                }
            }
            _ => {}
        }
        let convicted = record.suspicion.record(entrant, entry.statement, failure);
        drop(record);
        if let Some((form, Failure(code))) = convicted {
            let why =
                format!("It raised SQLSTATE {} where the original did not.", String::from_utf8_lossy(&code));
            self.retire(shape, variant, form, Retirement::Error, why);
        }
    }
}

/// The original's time, for counting savings. A lone run may have met a cold cache, so its estimate caps it.
fn baseline(record: &Record) -> Option<f64> {
    let mean = record.contest.mean(ORIGINAL)?;
    let estimate = record.contest.estimate(ORIGINAL).filter(|_| record.forms[ORIGINAL].executions == 1);
    Some(estimate.map_or(mean, |estimate| mean.min(estimate.seconds() * 2.0)))
}

/// The share of the original's time that the best verified form saves.
pub fn verified_gain(record: &Record) -> f64 {
    let verified = record.forms.iter().filter(|form| form.verified > 0 && form.retired.is_none());
    verified.map(|form| 1.0 - form.verified_seconds / form.verified_original_seconds).fold(0.0, f64::max)
}
