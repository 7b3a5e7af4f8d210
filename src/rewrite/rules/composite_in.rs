//! A big `(a, b) IN ((1, 2), …)` or `(a = 1 AND b = 2) OR …` becomes a lookup in a VALUES list. Postgres expands
//! the original into one OR arm for each element, which it plans slowly and at some length not at all.
//!
//! Arms that differ, or have a condition left over such as `b IS NULL`, are sorted into terms, each with a list of
//! its own. `(keys) IN (subquery)` is true, false or NULL exactly when the OR of the arms is, so terms made of
//! equalities may stand anywhere. It is sound when:
//!
//! - each key's type is known, built-in operators compare it, and its collation is deterministic;
//! - each VALUES column has a type that compares as every one of its values did by itself;
//! - a term with a range, which becomes EXISTS, stands where false and NULL are the same; so does an index probe;
//! - no key, leftover or other condition of the query can raise an error, since they now run for other rows;
//! - where rows are locked or changed, the list stays a subquery, so that a row changed meanwhile is tested
//!   against all of it.

use super::value_table::{ValueTable, array_test, typed_cell};
use crate::rewrite::analysis::{Comparison, Stance, Term};
use crate::rewrite::{Context, Decline, Merit, Rule, Verdict, require};
use crate::sql::RunId;
use crate::sql::tree::*;

#[derive(Clone, Copy, PartialEq)]
pub enum CompositeIn {
    /// Finds candidates through the index on one key, and checks them in a hash of the list. Left to choose, the
    /// planner often reads the whole table.
    Index,
    /// Leaves a semi-join to the planner.
    Join,
}

impl Rule for CompositeIn {
    fn name(&self) -> &'static str {
        "composite_in"
    }

    fn variant(&self) -> Option<&'static str> {
        Some(if *self == Self::Index { "index" } else { "join" })
    }

    fn apply(&self, query: &Query, cx: &Context) -> Verdict {
        let mut writer = Writer { form: *self, rechecks: cx.rechecks_rows(query), ctes: Vec::new(), cx };
        let mut merit = Merit::Usual;
        let replacements = query.find_at_sites(|site, stance| {
            let Some((run, terms)) = cx.listed_terms(site, |run| cx.is_big(run))? else { return Ok(None) };
            let negated = matches!(site, Expr::InList { negated: true, .. });
            let stance = if negated { Stance::Value } else { stance };
            terms.iter().try_for_each(|term| check(term, stance, cx))?;
            if *self == Self::Index && !terms.iter().any(|term| writer.has_index_form(term, stance)) {
                return Ok(None);
            }
            // EXISTS that cannot become a join reads the list again for each row.
            let joins = stance == Stance::Required && terms.len() == 1 && !writer.rechecks;
            if !joins && !terms.iter().all(Term::is_equality) {
                merit = Merit::Gamble;
            }
            let mut arms =
                terms.iter().map(|term| writer.term(run, term, stance)).collect::<Result<Vec<_>, _>>()?;
            let test = if arms.len() == 1 { arms.remove(0) } else { Expr::Or(arms) };
            Ok(Some(if negated { test.negated() } else { test }))
        })?;
        if replacements.is_empty() {
            return Ok(None);
        }
        cx.require_movable(query, replacements.iter().map(|(site, _)| *site))?;
        let mut rewritten = query.with_replaced(&replacements);
        rewritten.with.extend(writer.ctes);
        merit.of(rewritten)
    }
}

fn check(term: &Term, stance: Stance, cx: &Context) -> Result<(), Decline> {
    let has_equality = term.comparisons.iter().any(|comparison| comparison.op == Op::EQ);
    require(term.is_equality() || has_equality && stance != Stance::Value, Decline::Unsupported)?;
    require(!term.keys().iter().chain(&term.rest).any(|expr| cx.can_raise(expr)), Decline::MayRaise)
}

struct Writer<'c> {
    form: CompositeIn,
    rechecks: bool,
    ctes: Vec<Cte>,
    cx: &'c Context<'c>,
}

impl Writer<'_> {
    fn has_index_form(&self, term: &Term, stance: Stance) -> bool {
        self.packable(term).is_some() || self.probed_key(term, stance).is_some()
    }

    /// The term's comparison, if it is the only one and its values fit one array.
    fn packable<'t, 'e>(&self, term: &'t Term<'e>) -> Option<&'t Comparison<'e>> {
        let [only] = &term.comparisons[..] else { return None };
        let packs =
            only.values.iter().flatten().all(|value| self.cx.bare_slot(value, only.element).is_some());
        (self.form == CompositeIn::Index && packs).then_some(only)
    }

    /// The key to look up in an index; a unique one if there is a choice.
    fn probed_key(&self, term: &Term, stance: Stance) -> Option<usize> {
        let is_indexed = |at: &usize| {
            let Comparison { key, op, element, .. } = &term.comparisons[*at];
            *op == Op::EQ && self.cx.has_index_for(key, *element)
        };
        let narrowest_key = |at: usize| self.narrowest_key(term.comparisons[at].key, term);
        let best =
            (0..term.comparisons.len()).filter(is_indexed).min_by_key(|&at| narrowest_key(at) != Some(1))?;
        // A semi-join can use all the columns of a wider index, and a probe only the first.
        let prefers_join = stance == Stance::Required
            && !self.rechecks
            && (!term.is_equality() || narrowest_key(best).is_some_and(|columns| columns > 1));
        (self.form == CompositeIn::Index && stance != Stance::Value && !prefers_join).then_some(best)
    }

    /// The width of the narrowest unique key that holds this column and only other keys of the term.
    fn narrowest_key(&self, key: &Expr, term: &Term) -> Option<usize> {
        let column = key.as_column()?;
        let compared = term.comparisons.iter().filter_map(|comparison| comparison.key.as_column());
        let compared: Vec<_> =
            compared.filter(|other| other.source == column.source).map(|other| other.index).collect();
        let keys = self.cx.source(column.source).table.as_ref()?.keys.iter();
        keys.filter(|key| key.contains(&column.index) && key.iter().all(|index| compared.contains(index)))
            .map(Vec::len)
            .min()
    }

    fn term(&mut self, run: RunId, term: &Term, stance: Stance) -> Result<Expr, Decline> {
        let mut tests = match self.packable(term) {
            Some(only) => vec![array_test(only.key, false, run, &only.values, only.element, self.cx)?],
            None if term.comparisons.is_empty() => Vec::new(),
            None => self.lookup(run, term, stance)?,
        };
        tests.extend(term.rest.iter().copied().cloned());
        Ok(Expr::all(tests).unwrap_or(Expr::TRUE))
    }

    fn lookup(&mut self, run: RunId, term: &Term, stance: Stance) -> Result<Vec<Expr>, Decline> {
        let cell = |comparison: &Comparison| typed_cell(run, &comparison.values, comparison.element, self.cx);
        let probed = self.probed_key(term, stance);
        let table = ValueTable::new(
            term.comparisons.iter().map(cell).collect::<Result<_, _>>()?,
            probed.is_some(),
            self.cx,
        );
        let mut test = if term.is_equality() {
            table.contains(&term.keys())
        } else {
            let compare = |(at, Comparison { key, op, .. }): (usize, &Comparison)| {
                (*key).clone().binary(op.clone(), table.column(at))
            };
            let filter = Expr::all(term.comparisons.iter().enumerate().map(compare));
            Expr::Exists(Box::new(Select { filter, ..table.select([0]) }.into()))
        };
        // IS TRUE keeps it from becoming a join. After a probe the planner expects a handful of rows, and would
        // join them to the list by a nested loop.
        if stance != Stance::Value && (probed.is_some() || self.rechecks) {
            test = test.is(Test::True);
        }
        let probe = probed.map(|at| table.index_probe(term.comparisons[at].key, at));
        self.ctes.extend(table.into_cte());
        Ok(probe.into_iter().chain([test]).collect())
    }
}
