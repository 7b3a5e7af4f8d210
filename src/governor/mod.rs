//! Per statement shape: which form to send, from estimates and measured times.
//!
//! A session calls [`Governor::triage`] for every statement, [`Governor::decide`] when told to, and
//! [`Governor::finish`] with the ticket that either gave it.

mod advice;
mod contract;
mod controls;
mod digest;
mod examine;
mod explain;
mod format;
mod glance;
mod inquiry;
mod metrics;
mod outcome;
mod plan;
mod policy;
mod redact;
mod report;
mod retirement;
mod shape;
mod snapshot;
mod tags;
mod variant;
mod verify;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use advice::Trail;
use arc_swap::{ArcSwap, Guard};
pub use contract::{Bound, Caller, Decision, Decline, Execution, Request, Rewritten, Ticket, Triage};
use controls::Controls;
use examine::{Examination, Verdict};
pub use explain::{Comparison, ExplainedForm, Explanation, Question, explain};
use glance::Glance;
use inquiry::{SMALL_STATEMENT, Statement, in_proportion};
use parking_lot::Mutex;
pub use report::*;
use shape::{Key, Shape, Shapes};
use tokio::sync::Semaphore;
use variant::{Entry, Variant, Variants};

use crate::config::{Config, Mode};
use crate::pool::Aside;
use crate::sql::{Fingerprint, Verb};

/// New shapes are analysed on sight at this pace, after a burst. Others wait for their second execution.
const NEW_SHAPE_INTERVAL: Duration = Duration::from_millis(200);
const NEW_SHAPE_BURST: u32 = 200;

pub struct Governor {
    config: Arc<ArcSwap<Config>>,
    controls: ArcSwap<Controls>,
    shapes: Shapes,
    convictions: retirement::Convictions,
    metrics: metrics::Metrics,
    verifying: Arc<Semaphore>,
    /// When the allowance for new shapes will be whole again.
    rested_at: Mutex<Instant>,
}

impl Governor {
    pub fn new(config: Arc<ArcSwap<Config>>) -> Arc<Governor> {
        Arc::new(Governor {
            controls: ArcSwap::from_pointee(Controls::new(config.load_full())),
            shapes: Shapes::new(config.load().rewrite.max_shapes),
            convictions: Default::default(),
            metrics: metrics::Metrics::new(),
            verifying: Arc::new(Semaphore::new(1)),
            rested_at: Mutex::new(Instant::now()),
            config,
        })
    }

    /// Does no I/O, and allocates nothing for a known shape.
    pub fn triage(
        &self,
        caller: &Caller,
        fingerprint: &Fingerprint,
        sql: &[u8],
        trail: &mut Trail,
        now: Instant,
    ) -> Triage {
        if caller.mode == Mode::Off {
            return Triage::Forward(None);
        }
        if matches!(fingerprint.verb, Verb::Other | Verb::Empty) {
            trail.note_command(sql);
            return Triage::Forward(None);
        }
        if fingerprint.statements > 1 || fingerprint.opt_out {
            self.decline(if fingerprint.opt_out { Decline::OptedOut } else { Decline::SeveralStatements });
            return Triage::Forward(None);
        }
        let controls = self.controls();
        let key = Key::new(caller, fingerprint, controls.config.rewrite.big_list);
        let shape = match self.shapes.get(&key) {
            Some(shape) => shape,
            None if sql.len() > SMALL_STATEMENT => return Triage::Examine,
            None => self.add_shape(
                key,
                caller,
                fingerprint,
                Glance::of(sql, caller.dialect, fingerprint.verb),
                sql,
            ),
        };
        if controls.config.advice.enabled
            && let Some(sighting) = trail.note(&shape, now)
        {
            shape.retag(sql);
            self.advised(&shape, advice::note_sighting(&shape, sighting));
        }
        let entry = match &shape.variants {
            None => None,
            Some(variants) => match self.wave_through(&shape, &mut variants.lock(), caller.mode, &controls) {
                Some(entry) => entry,
                None => return Triage::Examine,
            },
        };
        Triage::Forward(Some(Ticket { shape, entry, verification: None }))
    }

    /// `None` when the execution must be examined.
    fn wave_through(
        &self,
        shape: &Shape,
        variants: &mut Variants,
        mode: Mode,
        controls: &Controls,
    ) -> Option<Option<Entry>> {
        if controls.denies(shape.key.id) {
            self.decline(Decline::Denied);
            return Some(None);
        }
        let may_verify = mode == Mode::Observe && variants.list.iter().any(|it| !it.forms().is_empty());
        if mode == Mode::Always || may_verify || controls.forced_form(shape.key.id).is_some() {
            return None;
        }
        if variants.is_new() && !shape.key.has_big_list && !shape.glance.may_be_hopeless && self.is_flooded()
        {
            variants.refusal = Some(Decline::Busy);
            self.decline(Decline::Busy);
            return Some(None);
        }
        if !variants.take_pass() {
            return None;
        }
        let Some(variant) = variants.list.first().filter(|_| variants.refusal.is_none()) else {
            variants.refusal.into_iter().for_each(|reason| self.decline(reason));
            return Some(None);
        };
        self.count_declines(variant, (!variant.forms().is_empty()).then_some(Decline::NotFaster));
        let mut entry = Entry::original(variant.clone());
        entry.pick.take_if(|_| variants.list.len() > 1);
        Some(Some(entry))
    }

    /// After an interruption or a lost backend, which `aside` records, the decision is to forward.
    pub async fn decide(&self, aside: &mut Aside<'_>, caller: &Caller<'_>, request: Request) -> Decision {
        let controls = Guard::into_inner(self.controls());
        let Some(shape) = self.shape_of(caller, &request, &controls).await else {
            return Decision::default();
        };
        let mut ticket = Ticket { shape: shape.clone(), entry: None, verification: None };
        let Some(variants) = shape.variants.as_deref().filter(|_| !controls.denies(shape.key.id)) else {
            return Decision { rewritten: None, ticket: Some(ticket) };
        };
        shape.retag(&request.sql);
        let start = Instant::now();
        let big_list = controls.config.rewrite.big_list;
        let statement = Statement::scan(request.sql, request.bound, caller.dialect, big_list).await;
        let verdict = match &statement {
            Ok(statement) => {
                let (controls, shape, overhead) = (&*controls, &shape, start.elapsed());
                Examination { governor: self, controls, caller, aside, shape, variants, statement, overhead }
                    .run()
                    .await
            }
            Err(reason) => Verdict::Forward(None, Some(*reason)),
        };
        self.note(&verdict, &mut variants.lock(), caller.mode);
        let rewritten = match verdict {
            Verdict::Rewrite(entry, rewritten) => {
                ticket.entry = Some(entry);
                Some(*rewritten)
            }
            Verdict::Forward(entry, _) => {
                ticket.entry = entry;
                None
            }
        };
        if let (Some(entry), Ok(statement)) = (&mut ticket.entry, statement) {
            entry.observing = caller.mode == Mode::Observe;
            ticket.verification =
                verify::sample(caller, entry, statement, controls.config.verify.sample_rate);
        }
        Decision { rewritten, ticket: Some(ticket) }
    }

    /// Counts an execution that the session could not offer.
    pub fn decline(&self, reason: Decline) {
        self.metrics.declined(reason.label());
    }

    fn note(&self, verdict: &Verdict, variants: &mut Variants, mode: Mode) {
        (variants.mode, variants.refusal) = (mode, None);
        match verdict {
            Verdict::Rewrite(entry, _) => {
                self.metrics.rewrote(entry.variant.form(entry.entrant).map_or(&[], |form| &form.rules));
                variants.end_pass();
            }
            Verdict::Forward(Some(entry), reason) => {
                self.count_declines(&entry.variant, *reason);
                variants.start_pass();
            }
            Verdict::Forward(None, reason) => {
                reason.iter().for_each(|&reason| self.decline(reason));
                variants.refusal = *reason;
                variants.start_pass();
            }
        }
    }

    /// One count for each execution: the governor's reason, or else that of the first rule to decline.
    fn count_declines(&self, variant: &Variant, reason: Option<Decline>) {
        let label = reason.map(Decline::label).or(variant
            .analysis
            .outcome
            .declines
            .first()
            .map(|it| it.reason.label()));
        label.into_iter().for_each(|label| self.metrics.declined(label));
    }

    async fn shape_of(
        &self,
        caller: &Caller<'_>,
        request: &Request,
        controls: &Controls,
    ) -> Option<Arc<Shape>> {
        let key = Key::new(caller, &request.fingerprint, controls.config.rewrite.big_list);
        if let Some(shape) = self.shapes.peek(&key) {
            return Some(shape);
        }
        let (sql, dialect, verb) = (request.sql.clone(), caller.dialect, request.fingerprint.verb);
        let glance = in_proportion(sql.len(), move || Glance::of(&sql, dialect, verb)).await?;
        Some(
            self.shapes
                .peek(&key)
                .unwrap_or_else(|| self.add_shape(key, caller, &request.fingerprint, glance, &request.sql)),
        )
    }

    fn add_shape(
        &self,
        key: Key,
        caller: &Caller,
        fingerprint: &Fingerprint,
        glance: Glance,
        sql: &[u8],
    ) -> Arc<Shape> {
        let shape = self.shapes.add(Shape::new(key, caller.pool, fingerprint.verb, glance, sql));
        self.metrics.shapes.set(self.shapes.count() as f64);
        shape
    }

    /// Whether new shapes are coming too fast to analyse each. If not, takes one from the allowance.
    fn is_flooded(&self) -> bool {
        let (now, mut rested_at) = (Instant::now(), self.rested_at.lock());
        let flooded = *rested_at > now + NEW_SHAPE_INTERVAL * NEW_SHAPE_BURST;
        if !flooded {
            *rested_at = (*rested_at).max(now) + NEW_SHAPE_INTERVAL;
        }
        flooded
    }

    fn advised(&self, shape: &Shape, news: Option<AdviceKind>) {
        if let Some(kind) = news {
            tracing::debug!(shape = %shape.key.id, kind = kind.label(), "found something to advise on");
            self.metrics.advised(kind);
        }
    }

    /// Follows a reload at the first statement after it.
    fn controls(&self) -> Guard<Arc<Controls>> {
        let (config, controls) = (self.config.load(), self.controls.load());
        if Arc::ptr_eq(&config, &controls.config) {
            return controls;
        }
        let fresh = Controls::new(config.clone());
        if !controls.analyses_alike(&fresh) {
            self.shapes.clear();
        }
        self.shapes.resize(config.rewrite.max_shapes);
        self.controls.store(Arc::new(fresh));
        self.controls.load()
    }
}
