//! What a run covered.

use std::collections::BTreeMap;
use std::fmt;

use crate::bench::Trial;

/// A run this long that never fires some rule has lost sight of it.
const LONG_ENOUGH: u64 = 1000;

#[derive(Default)]
pub struct Tally {
    pub statements: u64,
    pub differences: u64,
    rewritten: u64,
    forms: u64,
    /// For each rule, the statements that it fired on, and how many of those returned or changed a row.
    fired: BTreeMap<&'static str, (u64, u64)>,
    declines: BTreeMap<&'static str, u64>,
}

impl Tally {
    pub fn of(rules: &[&'static str]) -> Self {
        Self { fired: rules.iter().map(|rule| (*rule, (0, 0))).collect(), ..Self::default() }
    }

    pub fn add(&mut self, trial: &Trial) {
        self.statements += 1;
        self.differences += u64::from(trial.difference.is_some());
        self.rewritten += u64::from(trial.forms > 0);
        self.forms += trial.forms;
        for rule in &trial.rules {
            let (fired, with_rows) = self.fired.entry(rule).or_default();
            *fired += 1;
            *with_rows += u64::from(trial.has_rows);
        }
        for reason in &trial.declines {
            *self.declines.entry(reason.label()).or_default() += 1;
        }
    }

    pub fn assert_every_rule_fired(&self) {
        let idle: Vec<_> =
            self.fired.iter().filter(|(_, (fired, _))| *fired == 0).map(|(rule, _)| rule).collect();
        assert!(
            self.statements < LONG_ENOUGH || idle.is_empty(),
            "no statement made these rules fire: {idle:?}"
        );
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { statements, differences, rewritten, forms, .. } = self;
        writeln!(
            out,
            "{statements} statements, {rewritten} rewritten, {forms} forms run, {differences} differences"
        )?;
        writeln!(out, "  {:22}{:>8}{:>11}", "rule", "fired", "with rows")?;
        for (rule, (fired, with_rows)) in &self.fired {
            writeln!(out, "  {rule:22}{fired:>8}{with_rows:>11}")?;
        }
        let declines: Vec<_> =
            self.declines.iter().map(|(reason, count)| format!("{reason} {count}")).collect();
        write!(out, "  declined: {}", declines.join(", "))
    }
}
