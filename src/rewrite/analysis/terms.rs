//! Reads a run of conditions, such as `(a = 1 AND b = 2) OR …` or `(a, b) IN (…)`, as tables of values.
//!
//! AND distributes over OR in SQL's three-valued logic too, so the OR of the terms is the run exactly.

use super::Typing;
use crate::rewrite::{Context, Decline, require};
use crate::sql::tree::*;
use crate::sql::{Marker, RunId};

const MOST_TERMS: usize = 16;

/// The elements that compare the same keys in the same way, and share the rest of their condition.
pub struct Term<'e> {
    pub comparisons: Vec<Comparison<'e>>,
    /// Conditions that hold none of the run's values.
    pub rest: Vec<&'e Expr>,
}

pub struct Comparison<'e> {
    pub key: &'e Expr,
    pub op: Op,
    /// For each variant of the run, its value; `None` where the variant is no part of the term.
    pub values: Vec<Option<&'e Expr>>,
    pub element: u32,
}

impl Term<'_> {
    pub fn is_equality(&self) -> bool {
        self.comparisons.iter().all(|comparison| comparison.op == Op::EQ)
    }

    pub fn keys(&self) -> Vec<&Expr> {
        self.comparisons.iter().map(|comparison| comparison.key).collect()
    }
}

/// One AND of one variant.
#[derive(Clone, Default)]
struct Arm<'e> {
    atoms: Vec<(&'e Expr, Op, &'e Expr)>,
    rest: Vec<&'e Expr>,
}

impl<'e> Arm<'e> {
    fn of_rows(keys: &'e [Expr], values: &'e Expr) -> Option<Vec<Self>> {
        let Expr::Row { fields, .. } = values else { return None };
        let atoms = keys.iter().zip(fields).map(|(key, value)| (key, Op::EQ, value)).collect();
        (keys.len() == fields.len()).then(|| vec![Self { atoms, rest: Vec::new() }])
    }

    /// The condition as an OR of arms.
    fn of(condition: &'e Expr) -> Option<Vec<Self>> {
        let has_value = |expr: &Expr| expr.any(&mut |expr| matches!(expr, Expr::Slot(_)));
        let only = |atoms| Some(vec![Self { atoms, rest: Vec::new() }]);
        let arms = match condition {
            _ if !has_value(condition) => Some(vec![Self { atoms: Vec::new(), rest: vec![condition] }]),
            Expr::Or(terms) => Some(terms.iter().map(Self::of).collect::<Option<Vec<_>>>()?.concat()),
            Expr::And(terms) => terms.iter().try_fold(vec![Self::default()], |arms, term| {
                let others = Self::of(term).filter(|others| arms.len() * others.len() <= MOST_TERMS)?;
                Some(arms.iter().flat_map(|arm| others.iter().map(|other| arm.and(other))).collect())
            }),
            Expr::Binary { left, op, right } if op.is_comparison() => match &**left {
                _ if has_value(left) && (has_value(right) || *op != Op::EQ) => None,
                _ if has_value(left) => only(vec![(&**right, Op::EQ, &**left)]),
                Expr::Row { fields, .. } => Self::of_rows(fields, right).filter(|_| *op == Op::EQ),
                key => only(vec![(key, op.clone(), &**right)]),
            },
            Expr::Between { operand, negated: false, low, high } if !has_value(operand) => {
                only(vec![(&**operand, Op::of(">="), &**low), (&**operand, Op::of("<="), &**high)])
            }
            _ => None,
        };
        arms.filter(|arms| arms.len() <= MOST_TERMS)
    }

    fn and(&self, other: &Self) -> Self {
        Self { atoms: [&self.atoms[..], &other.atoms].concat(), rest: [&self.rest[..], &other.rest].concat() }
    }

    /// Whether this arm of the given variant can join the term.
    fn fits(&self, term: &Term, variant: usize) -> bool {
        let alike = |((key, op, _), comparison): (&(&Expr, Op, &Expr), &Comparison)| {
            *key == comparison.key && *op == comparison.op && comparison.values[variant].is_none()
        };
        self.rest == term.rest
            && self.atoms.len() == term.comparisons.len()
            && self.atoms.iter().zip(&term.comparisons).all(alike)
    }
}

impl Context<'_> {
    /// The terms of a row's IN list or of an OR chain, if the expression is one and `wanted` takes its run. A
    /// NOT IN gives those of the IN.
    pub fn listed_terms<'e>(
        &self,
        expr: &'e Expr,
        wanted: impl Fn(RunId) -> bool,
    ) -> Result<Option<(RunId, Vec<Term<'e>>)>, Decline> {
        let (run, arms) = match expr {
            Expr::Run { marker: Marker::Or, run, variants } => (*run, variants.iter().map(Arm::of).collect()),
            Expr::InList { operand, list, .. } => match (&**operand, &list[..]) {
                (Expr::Row { fields, .. }, [Expr::Run { marker: Marker::List, run, variants }]) => {
                    (*run, variants.iter().map(|row| Arm::of_rows(fields, row)).collect())
                }
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        if wanted(run) { Ok(Some((run, self.terms(arms)?))) } else { Ok(None) }
    }

    /// The terms of a CASE's conditions, or of its operand against its values.
    pub fn when_terms<'e>(
        &self,
        operand: Option<&'e Expr>,
        variants: &'e [Expr],
    ) -> Result<Vec<Term<'e>>, Decline> {
        let arms = |variant| match operand {
            Some(key) => Some(vec![Arm { atoms: vec![(key, Op::EQ, variant)], rest: Vec::new() }]),
            None => Arm::of(variant),
        };
        self.terms(variants.iter().map(arms).collect())
    }

    fn terms<'e>(&self, variants: Option<Vec<Vec<Arm<'e>>>>) -> Result<Vec<Term<'e>>, Decline> {
        let variants = variants.ok_or(Decline::Unsupported)?;
        let mut terms: Vec<Term> = Vec::new();
        for (variant, arm) in
            variants.iter().enumerate().flat_map(|(at, arms)| arms.iter().map(move |arm| (at, arm)))
        {
            let at = terms.iter().position(|term| arm.fits(term, variant)).unwrap_or(terms.len());
            if at == terms.len() {
                let blank = |&(key, ref op, _): &(&'e Expr, Op, &'e Expr)| Comparison {
                    key,
                    op: op.clone(),
                    values: vec![None; variants.len()],
                    element: 0,
                };
                terms.push(Term {
                    comparisons: arm.atoms.iter().map(blank).collect(),
                    rest: arm.rest.clone(),
                });
            }
            for (comparison, (_, _, value)) in terms[at].comparisons.iter_mut().zip(&arm.atoms) {
                comparison.values[variant] = Some(value);
            }
        }
        require(terms.len() <= MOST_TERMS, Decline::TooComplex)?;
        for comparison in terms.iter_mut().flat_map(|term| &mut term.comparisons) {
            let values: Vec<_> = comparison.values.iter().flatten().copied().collect();
            comparison.element =
                self.compared_type(comparison.key, comparison.op.as_str(), &values, Typing::Pairwise)?;
            self.require_deterministic(comparison.key)?;
        }
        Ok(terms)
    }
}
