//! Takes one execution from its text to the form that is sent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::contract::{Caller, Decline, Rewritten};
use super::controls::Controls;
use super::inquiry::{Probe, Sendable, Statement};
use super::metrics::{Retirement, Stage};
use super::policy::{Failure, ORIGINAL, Pick};
use super::shape::Shape;
use super::variant::{Entry, Variant, Variants};
use super::{Governor, advice};
use crate::catalog;
use crate::config::Mode;
use crate::pool::{Aside, AsideError, Description};
use crate::rewrite::Options;

/// Each further round follows stale facts or a form's retirement.
const MAX_ROUNDS: usize = 8;

pub enum Verdict {
    Rewrite(Entry, Box<Rewritten>),
    /// The rules' own reasons stand for a missing `Decline`.
    Forward(Option<Entry>, Option<Decline>),
}

/// Why a round ended without a form to send.
enum Setback {
    Stale,
    Retired,
    Decline(Decline),
}

impl From<AsideError> for Setback {
    fn from(_: AsideError) -> Setback {
        Setback::Decline(Decline::Refused)
    }
}

pub struct Examination<'a, 'b> {
    pub governor: &'a Governor,
    pub controls: &'a Controls,
    pub caller: &'a Caller<'a>,
    pub aside: &'a mut Aside<'b>,
    pub shape: &'a Arc<Shape>,
    pub variants: &'a Mutex<Variants>,
    pub statement: &'a Statement,
    /// What a rewritten execution costs every time, as opposed to once for the shape.
    pub overhead: Duration,
}

impl Examination<'_, '_> {
    pub async fn run(mut self) -> Verdict {
        let mut known = self.variants.lock().find(&self.statement.scanned);
        let mut just_analysed = false;
        for _ in 0..MAX_ROUNDS {
            let variant = match known.take() {
                Some(variant) => variant,
                None => match self.analyse().await {
                    Ok(variant) => {
                        just_analysed = true;
                        variant
                    }
                    Err(reason) => return Verdict::Forward(None, Some(reason)),
                },
            };
            match self.round(&variant, just_analysed).await {
                Ok(verdict) => return verdict,
                Err(Setback::Stale) => {}
                Err(Setback::Retired) => known = Some(variant),
                Err(Setback::Decline(reason)) => return self.forward(Entry::original(variant), Some(reason)),
            }
        }
        Verdict::Forward(None, Some(Decline::Unstable))
    }

    fn forward(&self, mut entry: Entry, reason: Option<Decline>) -> Verdict {
        entry.statement = Some(self.statement.hash());
        Verdict::Forward(Some(entry), reason)
    }

    async fn analyse(&mut self) -> Result<Arc<Variant>, Decline> {
        if self.caller.mode != Mode::Always && !self.variants.lock().may_analyse(self.shape.total_time()) {
            return Err(Decline::Unstable);
        }
        let (start, scanned) = (Instant::now(), &self.statement.scanned);
        let analysis = catalog::examine(self.aside, scanned, &Options::new(&self.controls.config)).await;
        self.governor.metrics.spent(Stage::Analyse, start.elapsed());
        self.variants.lock().charge_analysis(start.elapsed());
        let analysis = analysis.map_err(|_| Decline::Refused)?;
        if self.controls.config.advice.enabled {
            for (kind, detail) in analysis.outcome.findings.iter().map(advice::of_finding) {
                self.governor.advised(self.shape, self.shape.habits.note(kind, || (detail, None)));
            }
        }
        let variant = self.variants.lock().add(analysis, scanned);
        self.governor.shapes.reweigh(self.shape);
        Ok(variant)
    }

    async fn round(&mut self, variant: &Arc<Variant>, just_analysed: bool) -> Result<Verdict, Setback> {
        let forms = variant.forms();
        if forms.is_empty() {
            if !just_analysed && (self.caller.mode == Mode::Always || variant.record.lock().is_check_due()) {
                self.check_facts(variant).await?;
            }
            return Ok(Verdict::Forward(Some(Entry::original(variant.clone())), None));
        }
        self.governor.apply_retirements(self.shape, variant);
        let is_live = |entrant: &usize| variant.record.lock().forms[*entrant].retired.is_none();
        let live: Vec<usize> = (1..=forms.len()).filter(is_live).collect();
        if live.is_empty() {
            return Err(Setback::Decline(Decline::Retired));
        }
        let forced =
            self.controls.forced_form(self.shape.key.id).filter(|_| self.caller.mode != Mode::Observe);
        if forced.is_none() && self.caller.mode == Mode::Always {
            return self.first_that_renders(variant, &live).await;
        }
        if forced.is_none() && variant.record.lock().contest.take_estimates_due() {
            self.estimate(variant, &live).await?;
        }
        if self.caller.mode == Mode::Observe {
            return Err(Setback::Decline(Decline::Observing));
        }
        let statement = self.statement.hash();
        if variant.record.lock().suspicion.wants_original(statement) {
            return Err(Setback::Decline(Decline::Suspected));
        }
        let pick = match forced {
            Some(name) => {
                let named = live.iter().find(|&&entrant| forms[entrant - 1].name == name);
                Pick::imposed(*named.ok_or(Setback::Decline(Decline::Denied))?)
            }
            None => variant.record.lock().contest.pick(),
        };
        let mut entry = Entry::new(variant.clone(), pick);
        entry.statement = Some(statement);
        if pick.entrant == ORIGINAL {
            return Ok(Verdict::Forward(Some(entry), Some(Decline::NotFaster)));
        }
        self.prepare(entry).await
    }

    async fn first_that_renders(
        &mut self,
        variant: &Arc<Variant>,
        live: &[usize],
    ) -> Result<Verdict, Setback> {
        for &entrant in live {
            match self.prepare(Entry::new(variant.clone(), Pick::imposed(entrant))).await {
                Err(Setback::Decline(Decline::Unrenderable)) => {}
                other => return other,
            }
        }
        Err(Setback::Decline(Decline::Unrenderable))
    }

    async fn check_facts(&mut self, variant: &Variant) -> Result<(), Setback> {
        variant.record.lock().checked = Instant::now();
        let Some(check) = &variant.analysis.check else { return Ok(()) };
        let answers = self.aside.ask(&[check.ask()]).await?;
        answers.iter().any(|answer| check.holds(answer)).then_some(()).ok_or(Setback::Stale)
    }

    async fn probe(&mut self, variant: &Variant) -> Result<Description, Setback> {
        match self.statement.probe(self.aside, &variant.analysis).await? {
            Some(Probe::Fresh(description)) => Ok(description),
            Some(Probe::Stale) => Err(Setback::Stale),
            None => Err(Setback::Decline(Decline::Refused)),
        }
    }

    async fn estimate(&mut self, variant: &Arc<Variant>, live: &[usize]) -> Result<(), Setback> {
        let start = Instant::now();
        let description = self.probe(variant).await?;
        let mut estimates = vec![None; variant.forms().len() + 1];
        let original = self.statement.original(&description);
        let mut is_beyond_postgres = original.bulk.is_overwhelming();
        match original.estimate(self.aside).await {
            Ok(estimate) => estimates[ORIGINAL] = estimate,
            Err(AsideError::Refused(fault)) if Failure(fault.code().0).is_program_limit() => {
                is_beyond_postgres = true
            }
            Err(error) => return Err(error.into()),
        }
        for &entrant in live {
            let form = &variant.forms()[entrant - 1];
            let Some(sendable) = self.statement.render(form, &description).await else { continue };
            match sendable.estimate(self.aside).await {
                Ok(estimate) => estimates[entrant] = estimate,
                Err(error @ AsideError::Refused(_)) => drop(self.blame(variant, entrant, error)),
                Err(error) => return Err(error.into()),
            }
        }
        self.governor.metrics.spent(Stage::Estimate, start.elapsed());
        let contest = &mut variant.record.lock().contest;
        if is_beyond_postgres && estimates.iter().any(Option::is_some) {
            contest.withdraw(ORIGINAL);
        }
        contest.estimated(&estimates, start.elapsed().as_secs_f64());
        Ok(())
    }

    /// No ask may fail between the probe and the statement, as that would release the probe's locks.
    async fn prepare(&mut self, mut entry: Entry) -> Result<Verdict, Setback> {
        let (start, variant) = (Instant::now(), entry.variant.clone());
        let unrenderable = || Setback::Decline(Decline::Unrenderable);
        let form = variant.form(entry.entrant).ok_or_else(unrenderable)?;
        let description = self.probe(&variant).await?;
        let sendable = self.statement.render(form, &description).await.ok_or_else(unrenderable)?;
        entry.overhead = self.overhead + start.elapsed();
        self.vet(&variant, entry.entrant, &sendable, &description).await?;
        self.governor.metrics.spent(Stage::Prepare, self.overhead + start.elapsed());
        let Sendable { sql, types, params, same_params, positions, .. } = sendable;
        let params = (!same_params).then_some(params);
        Ok(Verdict::Rewrite(
            entry,
            Box::new(Rewritten { sql, param_types: types, params, positions, description }),
        ))
    }

    /// Postgres must describe the form as it has just described the original.
    async fn vet(
        &mut self,
        variant: &Arc<Variant>,
        entrant: usize,
        sendable: &Sendable,
        original: &Description,
    ) -> Result<(), Setback> {
        if variant.record.lock().forms[entrant]
            .vetted
            .as_ref()
            .is_some_and(|form| original.has_same_columns(form))
        {
            return Ok(());
        }
        match sendable.describe(self.aside).await {
            Ok(form) if original.has_same_columns(&form) => {
                variant.record.lock().forms[entrant].vetted = Some(Arc::new(form));
                Ok(())
            }
            Ok(_) => Err(self.refuse(variant, entrant, "Its columns differ from the original's.".to_owned())),
            Err(error) => Err(self.blame(variant, entrant, error)),
        }
    }

    /// Postgres has refused a form of a statement that it accepts, though perhaps for one of its values.
    fn blame(&self, variant: &Arc<Variant>, entrant: usize, error: AsideError) -> Setback {
        let AsideError::Refused(fault) = error else { return error.into() };
        let failure = Failure(fault.code().0);
        if failure.is_structural() {
            return self.refuse(
                variant,
                entrant,
                format!("Postgres refused it with SQLSTATE {}.", fault.code()),
            );
        }
        variant.record.lock().suspicion.record(entrant, Some(self.statement.hash()), Some(failure));
        Setback::Decline(Decline::Refused)
    }

    fn refuse(&self, variant: &Variant, entrant: usize, why: String) -> Setback {
        self.governor.retire(self.shape, variant, entrant, Retirement::Refused, why);
        Setback::Retired
    }
}
