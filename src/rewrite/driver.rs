//! Runs the rules over a statement, stage by stage, and keeps a few distinct results.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::resolve::resolve;
use super::rules::STAGES;
use super::{
    Catalog, Context, Decline, Declined, Finding, Form, Merit, Options, Outcome, Rule, Values, require,
};
use crate::sql::tree::Query;
use crate::sql::{Scanned, Template, print, print_indented};

const MAX_FORMS: usize = 6;
/// Carried from one stage to the next.
const MAX_CANDIDATES: usize = 8;
/// The analyses take time in proportion to levels times nodes, at worst.
const MAX_LEVELS: usize = 400;
const MAX_NODES: usize = 30_000;
/// The nodes that may be resolved in all. Once it is spent, the forms found so far are the result.
const FUEL: usize = 2_000_000;

/// Gives the forms of a parsed statement. Needs a large stack.
pub fn rewrite(statement: &Query, catalog: &Catalog, scanned: &Scanned, options: &Options) -> Outcome {
    let values = Values::new(scanned);
    let mut driver =
        Driver { catalog, values: &values, options, fuel: FUEL, declines: Vec::new(), findings: Vec::new() };
    let mut statement = statement.clone();
    // The second pass finds a column that its new qualifier would lead astray.
    let (forms, repeatable) =
        match driver.resolve(&mut statement).and_then(|_| driver.resolve(&mut statement)) {
            Ok(cx) => {
                let repeatable = !cx.query_is_volatile(&statement);
                (driver.forms(statement), repeatable)
            }
            Err(reason) => {
                driver.decline(None, reason);
                (Vec::new(), false)
            }
        };
    let Driver { declines, findings, .. } = driver;
    Outcome { forms, declines, findings, conditions: values.conditions(), repeatable }
}

#[derive(Clone)]
struct Candidate {
    statement: Query,
    fired: Vec<(&'static dyn Rule, Merit)>,
    /// How often it left the preferred way.
    detours: usize,
}

impl Candidate {
    fn gains_since(&self, firings: usize) -> bool {
        self.fired.iter().skip(firings).any(|(_, merit)| *merit != Merit::Preparatory)
    }
}

struct Driver<'a> {
    catalog: &'a Catalog,
    values: &'a Values<'a>,
    options: &'a Options,
    fuel: usize,
    declines: Vec<Declined>,
    findings: Vec<Finding>,
}

impl<'a> Driver<'a> {
    fn forms(&mut self, statement: Query) -> Vec<Form> {
        let mut candidates = vec![Candidate { statement, fired: Vec::new(), detours: 0 }];
        for stage in STAGES {
            candidates = candidates.into_iter().flat_map(|candidate| self.branch(candidate, stage)).collect();
            candidates.sort_by_key(|candidate| candidate.detours);
            candidates.truncate(MAX_CANDIDATES);
        }
        let mut forms: Vec<Form> = Vec::new();
        for candidate in candidates.iter().filter(|candidate| candidate.gains_since(0)) {
            match self.form(candidate) {
                Ok(form) if forms.iter().any(|other| other.name == form.name || other.text == form.text) => {}
                Ok(form) => forms.push(form),
                Err(reason) => self.decline(candidate.fired.last().map(|(rule, _)| rule.name()), reason),
            }
        }
        forms.truncate(MAX_FORMS);
        // A rule that fired somewhere has no need to explain where it did not.
        self.declines.retain(|declined| {
            !forms.iter().any(|form| declined.rule.is_some_and(|rule| form.rules.contains(&rule)))
        });
        forms
    }

    /// Each alternative that gains something, and then the candidate as it was. Where none gains, one that
    /// only prepares takes the candidate's place.
    fn branch(&mut self, candidate: Candidate, alternatives: &[&[&'static dyn Rule]]) -> Vec<Candidate> {
        let before = candidate.fired.len();
        let (mut gaining, mut prepared): (Vec<Candidate>, _) = (Vec::new(), None);
        for rules in alternatives {
            let next = rules.iter().fold(candidate.clone(), |next, rule| self.run(*rule, next));
            if !next.gains_since(before) {
                prepared = prepared.or((next.fired.len() > before).then_some(next));
            } else if gaining.iter().all(|other| other.statement != next.statement) {
                gaining.push(next);
            }
        }
        if gaining.is_empty() {
            return vec![prepared.unwrap_or(candidate)];
        }
        gaining.push(candidate);
        gaining.iter_mut().skip(1).for_each(|other| other.detours += 1);
        gaining
    }

    /// Offers the rule every level once, innermost first.
    fn run(&mut self, rule: &'static dyn Rule, mut candidate: Candidate) -> Candidate {
        if !self.options.allows(rule.name()) {
            return candidate;
        }
        let mut next_level = 0;
        loop {
            let step = catch_unwind(AssertUnwindSafe(|| {
                self.fire_once(rule, &mut candidate.statement.clone(), next_level)
            }));
            match step.unwrap_or(Err(Decline::Panic)) {
                Ok(Some((statement, merit, resume_at))) => {
                    candidate.statement = statement;
                    candidate.fired.push((rule, merit));
                    next_level = resume_at;
                }
                Ok(None) => return candidate,
                Err(reason) => {
                    self.decline(Some(rule.name()), reason);
                    return candidate;
                }
            }
        }
    }

    /// The statement after the rule's first firing from that level on, and the level at which to go on.
    fn fire_once(
        &mut self,
        rule: &dyn Rule,
        statement: &mut Query,
        first_level: usize,
    ) -> Result<Option<(Query, Merit, usize)>, Decline> {
        let mut cx = self.resolve(statement)?;
        for (level, (query, place)) in cx.places(statement).into_iter().enumerate().skip(first_level) {
            cx.place = place;
            let verdict = rule.apply(query, &cx).and_then(|rewrite| {
                let Some(rewrite) = rewrite else { return Ok(None) };
                if !rule.keeps_row_order() {
                    require(!cx.spells_volatile(query), Decline::Volatile)?;
                    require(!place.open_order, Decline::OpenOrder)?;
                }
                // Whatever reads this level finds its columns by name and by position.
                require(rewrite.query.output_names() == query.output_names(), Decline::NameCapture)?;
                let resume_at = level + 1 + rewrite.query.levels().len() - query.levels().len();
                let mut changed = statement.clone();
                replace_level(&mut changed, &mut (level + 1), &mut Some(rewrite.query));
                self.resolve(&mut changed)?;
                Ok(Some((changed, rewrite.merit, resume_at)))
            });
            for finding in cx.findings.take() {
                if !self.findings.contains(&finding) {
                    self.findings.push(finding);
                }
            }
            match verdict {
                Ok(None) => {}
                Err(reason) => self.decline(Some(rule.name()), reason),
                fired => return fired,
            }
        }
        Ok(None)
    }

    fn resolve(&mut self, statement: &mut Query) -> Result<Context<'a>, Decline> {
        let mut nodes = 1;
        statement.visit(&mut |_| nodes += 1);
        require(
            nodes <= MAX_NODES.min(self.fuel) && statement.levels().len() <= MAX_LEVELS,
            Decline::TooComplex,
        )?;
        self.fuel -= nodes;
        let mut cx = Context::new(self.catalog, self.values, statement);
        resolve(statement, &mut cx)?;
        Ok(cx)
    }

    fn form(&self, candidate: &Candidate) -> Result<Form, Decline> {
        let (mut rules, mut parts) = (Vec::new(), Vec::new());
        for (rule, _) in &candidate.fired {
            if !rules.contains(&rule.name()) {
                rules.push(rule.name());
                parts.push(
                    rule.variant()
                        .map_or(rule.name().to_owned(), |variant| format!("{}:{variant}", rule.name())),
                );
            }
        }
        let template = Template::compile(&print(&candidate.statement), self.values.scanned());
        Ok(Form {
            name: parts.join("+"),
            rules,
            gamble: candidate.fired.iter().any(|(_, merit)| *merit == Merit::Gamble),
            text: print_indented(&candidate.statement),
            template: template.map_err(|_| Decline::Unsupported)?,
        })
    }

    fn decline(&mut self, rule: Option<&'static str>, reason: Decline) {
        let declined = Declined { rule, reason };
        if !self.declines.contains(&declined) {
            self.declines.push(declined);
        }
    }
}

/// Replaces the level at which the countdown reaches zero, counting as [`Context::places`] does.
fn replace_level(query: &mut Query, countdown: &mut usize, new: &mut Option<Query>) {
    query.each_nested_mut(&mut |nested| replace_level(nested, countdown, new));
    *countdown = countdown.saturating_sub(1);
    if let Some(new) = new.take_if(|_| *countdown == 0) {
        *query = new;
    }
}
