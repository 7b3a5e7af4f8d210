//! `UPDATE t SET c = CASE WHEN id = 1 THEN … END WHERE id IN (1, …)` becomes `UPDATE t SET c = v.c FROM (VALUES …) v
//! WHERE id = v.id`. The original walks the CASE for every row, which takes quadratic time.
//!
//! The same rows are updated, each once, so RETURNING, the row count and triggers are unchanged. The keys come
//! from the WHERE list, without duplicates. A CASE with those very keys shares their VALUES; any other is
//! left-joined to them, so a key without a WHEN gets the ELSE. Of two WHENs for one key the first is kept. It is
//! sound when:
//!
//! - the target is a table with no rules, and the statement has no FROM;
//! - each WHEN and the WHERE list compare the same columns for equality, by built-in operators, without
//!   converting the column with loss, under a deterministic collation. Then equal to the column means equal to
//!   each other;
//! - each result is a value that planning works out, since VALUES works out every row and CASE only those that
//!   match; or it is one column plus, minus or times such a value;
//! - the results keep their type: VALUES chooses it as CASE does, and is told of a typed ELSE;
//! - no other condition can raise an error.

use super::value_table::{ValueTable, ordinal_cell, typed_cell, untyped_cell};
use crate::rewrite::analysis::{Comparison, Term};
use crate::rewrite::{Context, Decline, Merit, Rule, Verdict, require};
use crate::sql::tree::*;
use crate::sql::{Classes, Marker, RunId, oid};

pub struct BulkUpdate;

impl Rule for BulkUpdate {
    fn name(&self) -> &'static str {
        "bulk_update"
    }

    fn apply(&self, query: &Query, cx: &Context) -> Verdict {
        let Body::Update(update) = &query.body else { return Ok(None) };
        let is_assigned = |site: &Expr| {
            update.assignments.iter().any(|set| set.value.any(&mut |expr| std::ptr::eq(expr, site)))
        };
        let cases = query.find_at_sites(|site, _| Ok(Case::of(site, cx)?.filter(|_| is_assigned(site))))?;
        let Some((_, first)) = cases.first() else { return Ok(None) };
        let mut conditions = update.filter.iter().flat_map(Expr::conjuncts);
        let listed = conditions
            .find_map(|term| Some((term, Keys::listed(term, cx).filter(|keys| keys.match_up(&first.keys))?)));
        let (filter, listed) = listed.filter(|_| update.from.is_empty()).ok_or(Decline::Unsupported)?;
        cx.require_movable(query, [filter])?;

        let mut lookups = vec![Lookup::new(&listed, cx)?];
        let mut replacements =
            vec![(filter, lookups[0].matches(listed.columns.iter().map(|key| key.key.clone())))];
        for (site, case) in cases.iter().filter(|(_, case)| case.keys.match_up(&listed)) {
            let at = lookups
                .iter()
                .position(|lookup| lookup.keys.have_values_of(&case.keys, cx))
                .unwrap_or(lookups.len());
            if at == lookups.len() {
                lookups.push(Lookup::new(&case.keys, cx)?);
            }
            replacements.push((*site, lookups[at].take(case)));
        }

        let mut rewritten = query.with_replaced(&replacements);
        let keys: Vec<_> = (0..listed.columns.len()).map(|index| lookups[0].column(index)).collect();
        let from = lookups[1..].iter().fold(FromItem::from(lookups[0].source(cx)), |from, lookup| {
            from.join(JoinKind::Left, lookup.source(cx), Some(lookup.matches(keys.iter().cloned())))
        });
        if let Body::Update(update) = &mut rewritten.body {
            update.from.push(from);
        }
        Merit::Usual.of(rewritten)
    }
}

/// Columns of the target, each with a value from every element of the run.
struct Keys<'e> {
    run: RunId,
    columns: Vec<Comparison<'e>>,
}

impl<'e> Keys<'e> {
    fn of(run: RunId, mut terms: Vec<Term<'e>>, cx: &Context) -> Result<Self, Decline> {
        let is_plain =
            |term: &Term| term.is_equality() && term.rest.is_empty() && !term.comparisons.is_empty();
        let term =
            terms.pop().filter(|term| terms.is_empty() && is_plain(term)).ok_or(Decline::Unsupported)?;
        for Comparison { key, element, .. } in &term.comparisons {
            require(key.as_column().is_some(), Decline::Unsupported)?;
            require(cx.matches_exactly(key, *element), Decline::UnsafeType)?;
            cx.require_deterministic(key)?;
        }
        Ok(Self { run, columns: term.comparisons })
    }

    fn listed(condition: &'e Expr, cx: &Context) -> Option<Self> {
        if let Some(list) = cx.scalar_list(condition, |_| true).ok()?.filter(|list| !list.negated) {
            let values = list.values.iter().map(Some).collect();
            let comparison = Comparison { key: list.operand, op: Op::EQ, values, element: list.element };
            return Self::of(list.run, vec![Term { comparisons: vec![comparison], rest: Vec::new() }], cx)
                .ok();
        }
        let (run, terms) = cx
            .listed_terms(condition, |_| !matches!(condition, Expr::InList { negated: true, .. }))
            .ok()??;
        Self::of(run, terms, cx).ok()
    }

    fn match_up(&self, other: &Self) -> bool {
        self.columns.iter().map(|own| own.key).eq(other.columns.iter().map(|other| other.key))
    }

    /// Both runs list the same keys in the same order.
    fn have_values_of(&self, other: &Self, cx: &Context) -> bool {
        let same = |own: &Comparison, theirs: &Comparison| {
            let slots = |key: &Comparison| -> Option<Vec<_>> {
                key.values.iter().map(|value| cx.bare_slot((*value)?, key.element)).collect()
            };
            let all_same = |(own, theirs): (Vec<_>, Vec<_>)| {
                own.len() == theirs.len() && own.into_iter().zip(theirs).all(|(a, b)| cx.values.same(a, b))
            };
            own.element == theirs.element && slots(own).zip(slots(theirs)).is_some_and(all_same)
        };
        cx.values.same_layout(self.run, other.run)
            && self.columns.iter().zip(&other.columns).all(|(own, theirs)| same(own, theirs))
    }
}

struct Case<'e> {
    keys: Keys<'e>,
    cell: Expr,
    /// The column and operator before the value, in results such as `stock + 5`.
    step: Option<(&'e Expr, &'e Op)>,
    otherwise: Option<&'e Expr>,
}

impl<'e> Case<'e> {
    fn of(expr: &'e Expr, cx: &Context) -> Result<Option<Self>, Decline> {
        let Expr::Case { operand, arms, otherwise } = expr else { return Ok(None) };
        let [When { condition: Expr::Run { marker: Marker::When, run, variants }, result }] = &arms[..]
        else {
            return Ok(None);
        };
        if !cx.is_big(*run) {
            return Ok(None);
        }
        let keys = Keys::of(*run, cx.when_terms(operand.as_deref(), variants)?, cx)?;
        let otherwise =
            otherwise.as_deref().filter(|otherwise| **otherwise != Expr::Constant(Constant::Null));
        if let [Expr::Binary { left, op, right }] = result.elements() {
            require(is_step(left, op, right, cx), Decline::Unsupported)?;
            let cell = untyped_cell(*run, [(**right).clone()]);
            return Ok(Some(Self { keys, cell, step: Some((left, op)), otherwise }));
        }
        let results = Vec::from_iter(result.elements());
        require(results.iter().all(|result| is_settled(result, cx)), Decline::MayRaise)?;
        let cell = match otherwise.map(|otherwise| cx.base_type_of(otherwise)) {
            None | Some(Some(oid::UNKNOWN)) => untyped_cell(*run, result.elements().iter().cloned()),
            Some(beside) => {
                let element =
                    beside.and_then(|beside| cx.result_type(beside, &results)).ok_or(Decline::UnsafeType)?;
                typed_cell(*run, &Vec::from_iter(results.into_iter().map(Some)), element, cx)?
            }
        };
        Ok(Some(Self { keys, cell, step: None, otherwise }))
    }
}

/// Parsing or planning works it out, and so raises its errors whether or not a row uses it.
fn is_settled(result: &Expr, cx: &Context) -> bool {
    let is_literal = |expr: &Expr| match expr {
        Expr::Slot(slot) => {
            cx.values.scanned().slot(*slot).is_some_and(|slot| !slot.classes.contains(Classes::PARAMETER))
        }
        _ => false,
    };
    match result {
        Expr::Slot(_) => true,
        Expr::Array(elements) => elements.iter().all(|element| is_settled(element, cx)),
        Expr::Cast { operand, to, .. } => match &**operand {
            Expr::Array(elements) => cx.plain_type(to).is_some() && elements.iter().all(is_literal),
            _ => cx.written_types(&[result]).is_some(),
        },
        _ => cx.written_types(&[result]).is_some(),
    }
}

/// Every value is converted to the column's type, an exact number, whether it stands alone or in VALUES.
fn is_step(column: &Expr, op: &Op, value: &Expr, cx: &Context) -> bool {
    const WIDTHS: [u32; 4] = [oid::INT2, oid::INT4, oid::INT8, oid::NUMERIC];
    let width = |oid| WIDTHS.iter().position(|&exact| exact == oid);
    let own = cx.base_type_of(column).and_then(width);
    let fits = |&oid: &u32| width(oid).is_some_and(|width| Some(width) <= own);
    column.as_column().is_some()
        && matches!(op.as_str(), "+" | "-" | "*")
        && cx.is_builtin_operator(op.as_str(), &[column, value])
        && cx.written_types(&[value]).is_some_and(|types| !types.is_empty() && types.iter().all(fits))
}

/// One row for each distinct key: the keys, the place of their first element, then results.
struct Lookup<'k, 'e> {
    keys: &'k Keys<'e>,
    name: Name,
    cells: Vec<Expr>,
}

impl<'k, 'e> Lookup<'k, 'e> {
    fn new(keys: &'k Keys<'e>, cx: &Context) -> Result<Self, Decline> {
        let Keys { run, columns: comparisons } = keys;
        let cells = comparisons.iter().map(|key| typed_cell(*run, &key.values, key.element, cx));
        let mut cells = cells.collect::<Result<Vec<_>, _>>()?;
        cells.push(ordinal_cell(*run, comparisons.first().map_or(0, |key| key.values.len())));
        Ok(Self { keys, name: cx.fresh_name("new"), cells })
    }

    fn column(&self, index: usize) -> Expr {
        Expr::column(&self.name, &ValueTable::column_name(index))
    }

    fn matches(&self, keys: impl Iterator<Item = Expr>) -> Expr {
        Expr::all(keys.enumerate().map(|(index, key)| key.binary(Op::EQ, self.column(index))))
            .unwrap_or(Expr::TRUE)
    }

    /// Adds the CASE's results as a column, and gives what stands for the CASE.
    fn take(&mut self, case: &Case) -> Expr {
        let value = self.column(self.cells.len());
        self.cells.push(case.cell.clone());
        let result = match case.step {
            Some((column, op)) => column.clone().binary(op.clone(), value),
            None => value,
        };
        let Some(otherwise) = case.otherwise else { return result };
        let condition = self.column(self.keys.columns.len()).fails(Test::Null);
        Expr::Case {
            operand: None,
            arms: vec![When { condition, result }],
            otherwise: Some(Box::new(otherwise.clone())),
        }
    }

    fn source(&self, cx: &Context) -> Source {
        let (table, keys) = (ValueTable::inline(self.cells.clone(), cx), self.keys.columns.len());
        let distinct = Distinct::On((0..keys).map(|index| table.column(index)).collect());
        let ascending = |index| SortKey { expr: table.column(index), descending: false, nulls_first: None };
        let select = Select { distinct, ..table.select(0..self.cells.len()) };
        let firsts = Query { order_by: (0..=keys).map(ascending).collect(), ..select.into() };
        Source::derived(firsts, self.name.clone(), false)
    }
}
