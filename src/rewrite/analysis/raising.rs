//! Which expressions can raise an error on some row.
//!
//! Only what is listed here is taken to be safe. Errors of parsing and planning, such as a malformed literal,
//! do not count: every form keeps them. Nor do limits on size, such as a numeric of 131,072 digits.

use std::cmp::Ordering;

use super::routines::operators_of;
use super::types::{is_exact_number, is_integer, is_moment, is_text};
use crate::rewrite::Context;
use crate::sql::oid::*;
use crate::sql::tree::*;

/// Those that ORMs use with LIKE.
const ESCAPES: &[&str] = &["\\", "/", "!"];
const DATE_UNITS: &[&str] = &["year", "quarter", "month", "week", "day", "hour", "minute", "second"];

impl Context<'_> {
    pub fn can_raise(&self, expr: &Expr) -> bool {
        expr.any(&mut |expr| {
            !self.is_total(expr) || expr.subquery().is_some_and(|query| self.query_can_raise(query))
        })
    }

    pub fn can_raise_outside_subqueries(&self, expr: &Expr) -> bool {
        expr.any(&mut |expr| !matches!(expr, Expr::Subquery(_)) && !self.is_total(expr))
    }

    /// Whether running it can raise. That a scalar subquery gives two rows is the fault of the expression.
    pub fn query_can_raise(&self, query: &Query) -> bool {
        let is_count = |count: &Expr| self.compare_integer(count, -1) == Some(Ordering::Greater);
        // The queries that FROM reads have been judged already, as sources.
        let body_can_raise = match &query.body {
            Body::Select(_) => false,
            Body::Set { arms, .. } => {
                let types = |arm: &Query| {
                    arm.items().iter().map(|item| self.base_type_of(&item.expr)).collect::<Vec<_>>()
                };
                let first = arms.first().map(types).unwrap_or_default();
                first.contains(&None)
                    || arms.iter().any(|arm| types(arm) != first || self.query_can_raise(arm))
            }
            _ => true,
        };
        body_can_raise
            || !query.locks.is_empty()
            || !query.limit.iter().chain(&query.offset).all(is_count)
            || query.sources().into_iter().any(|source| self.source(source.id).can_raise)
            || query.exprs().into_iter().any(|expr| self.can_raise(expr))
    }

    /// Whether another plan for this level could raise another error: a source, ON, WHERE or HAVING can raise,
    /// or anything at all under LIMIT. Without one, the select list and the keys see just the rows that pass.
    pub fn filters_can_raise(&self, query: &Query) -> bool {
        query.sources().into_iter().any(|source| self.source(source.id).can_raise)
            || self.conditions_can_raise(query)
    }

    /// As [`Self::filters_can_raise`], leaving the sources out.
    pub(super) fn conditions_can_raise(&self, query: &Query) -> bool {
        let mut late: Vec<_> = query.items().iter().map(|item| &item.expr).chain(query.sort_keys()).collect();
        match &query.body {
            Body::Select(select) => late.extend(&select.group_by),
            Body::Update(update) => late.extend(update.assignments.iter().map(|set| &set.value)),
            _ => {}
        }
        let is_late = |expr| !query.is_sliced() && late.iter().any(|late| std::ptr::eq(*late, expr));
        query.exprs().into_iter().any(|expr| !is_late(expr) && self.can_raise(expr))
    }

    /// This very node cannot raise, whatever its operands give.
    fn is_total(&self, expr: &Expr) -> bool {
        let compares_safely = || {
            self.operators_are_builtin(expr)
                && operators_of(expr)
                    .iter()
                    .all(|(_, operands)| matches!(operands[..], [a, b] if self.comparable(a, b)))
        };
        match expr {
            Expr::Column(_) | Expr::Slot(_) | Expr::Constant(_) | Expr::Output(_) | Expr::Run { .. } => true,
            Expr::Not(_)
            | Expr::And(_)
            | Expr::Or(_)
            | Expr::Is { .. }
            | Expr::Row { .. }
            | Expr::Exists(_) => true,
            Expr::Keyword(word) => word.as_str() != "default",
            Expr::Subquery(query) => self.at_most_one_row(query),
            Expr::Distinct { .. } | Expr::Between { .. } | Expr::InList { .. } | Expr::InQuery { .. } => {
                compares_safely()
            }
            Expr::Binary { op, .. } | Expr::AnyQuery { op, .. } if op.is_comparison() => compares_safely(),
            Expr::AnyArray { operand, op, array, .. } => {
                op.is_comparison()
                    && self.operators_are_builtin(expr)
                    && self.comparable_to_elements(operand, array)
            }
            Expr::Array(elements) => elements.iter().flat_map(Expr::elements).all(is_value),
            Expr::Like { operand, kind, pattern, escape, .. } => {
                let is_plain_text = |expr| {
                    self.type_of(expr)
                        .is_some_and(|typed| typed.deterministic && is_string(self.base_type(typed)))
                };
                *kind != LikeKind::SimilarTo
                    && is_plain_text(operand)
                    && compares_safely()
                    && self.is_whole_pattern(pattern, escape.as_deref())
            }
            Expr::Case { arms, otherwise, .. } => {
                compares_safely()
                    && self.unite_safely(expr, arms.iter().map(|arm| &arm.result).chain(otherwise.as_deref()))
            }
            Expr::Call(call) if call.is_conditional() => {
                compares_safely() && self.unite_safely(expr, call.args.iter())
            }
            Expr::Call(call) => self.call_is_total(expr, call),
            Expr::Prefix { .. } | Expr::Binary { .. } => self.operator_is_total(expr),
            Expr::Cast { operand, to, .. } => self.cast_is_total(operand, to),
            Expr::AtTimeZone { zone, .. } => self.type_of(expr).is_some() && self.is_word(zone, &["utc"]),
            Expr::Worded { function, args } => match (function.as_str(), &args[..]) {
                ("extract", [(field, from)]) => {
                    let unit = field.trim_end_matches(" FROM").to_ascii_lowercase();
                    let has_unit = |oid| is_moment(oid) && (oid != DATE || DATE_UNITS[..5].contains(&&*unit));
                    DATE_UNITS.contains(&&*unit) && self.base_type_of(from).is_some_and(has_unit)
                }
                ("trim", _) => self.type_of(expr).is_some(),
                _ => false,
            },
            _ => false,
        }
    }

    fn is_word(&self, expr: &Expr, words: &'static [&'static str]) -> bool {
        matches!(expr, Expr::Slot(slot) if self.values.spells(*slot, words))
    }

    fn comparable_to_elements(&self, operand: &Expr, array: &Expr) -> bool {
        if let Expr::Array(elements) = array {
            return elements.iter().flat_map(Expr::elements).all(|element| self.comparable(operand, element));
        }
        let element = |oid| {
            if oid == UNKNOWN { Some(oid) } else { self.catalog.types.get(&oid).map(|array| array.element) }
        };
        match (self.base_type_of(operand), self.base_type_of(array).and_then(element)) {
            (Some(a), Some(b)) if is_value(array) && self.is_scalar(a) => {
                a == b || b == UNKNOWN || is_exact_number(a) && is_exact_number(b) || is_text(a) && is_text(b)
            }
            _ => false,
        }
    }

    /// A pattern that ends in its escape character raises, on those rows that match all the rest.
    fn is_whole_pattern(&self, pattern: &Expr, escape: Option<&Expr>) -> bool {
        let Some(escape) = escape else { return self.ends_without(pattern, "\\") };
        self.is_word(escape, &[""])
            || ESCAPES.chunks(1).any(|one| self.is_word(escape, one) && self.ends_without(pattern, one[0]))
    }

    fn ends_without(&self, pattern: &Expr, end: &'static str) -> bool {
        match pattern {
            Expr::Slot(slot) => self.values.ends_without(*slot, end),
            Expr::Cast { operand, to, .. } => {
                let whole = to.modifiers.is_empty() && self.base_type_of(pattern).is_some_and(is_text);
                whole && self.ends_without(operand, end)
            }
            Expr::Binary { op, right, .. } => op.as_str() == "||" && self.is_word(right, &["%"]),
            Expr::Call(call) => match (self.builtin_name(call), &call.args[..]) {
                (Some("upper" | "lower"), [text]) => self.ends_without(text, end),
                _ => false,
            },
            _ => false,
        }
    }

    /// The arms of CASE or COALESCE convert to their common type without fail.
    fn unite_safely<'e>(&self, whole: &Expr, arms: impl Iterator<Item = &'e Expr>) -> bool {
        let types: Vec<_> = arms.filter(|arm| !is_value(arm)).map(|arm| self.type_of(arm)).collect();
        let bases = || types.iter().map(|typed| typed.map(|typed| self.base_type(typed)));
        match self.base_type_of(whole) {
            Some(FLOAT4 | FLOAT8) => bases().all(|base| base != Some(NUMERIC)),
            Some(_) => true,
            None => {
                types.iter().all(|typed| typed.is_some() && *typed == types[0])
                    && bases().flatten().any(|base| !is_exact_number(base))
            }
        }
    }

    fn call_is_total(&self, expr: &Expr, call: &Call) -> bool {
        let result = || self.base_type_of(expr);
        let has_frame_offset =
            call.over.iter().flat_map(|window| &window.frame).any(|(_, offset)| offset.is_some());
        let is_plain_text = |arg| self.type_of(arg).is_some_and(|typed| typed.deterministic);
        !has_frame_offset
            && match self.builtin_name(call).unwrap_or_default() {
                "count" | "row_number" | "rank" | "dense_rank" | "bool_and" | "bool_or" | "every" => true,
                "now" | "statement_timestamp" | "transaction_timestamp" => true,
                "sum" | "avg" => result().is_some_and(is_exact_number),
                "min" | "max" => result().is_some_and(|oid| self.is_scalar(oid)),
                "abs" | "round" | "ceil" | "ceiling" | "floor" => result() == Some(NUMERIC),
                "array_agg" | "json_agg" | "jsonb_agg" => {
                    call.args.iter().all(|arg| self.base_type_of(arg).is_some_and(|oid| self.is_scalar(oid)))
                }
                "date_trunc" => {
                    result().is_some()
                        && matches!(&call.args[..], [unit, _] if self.is_word(unit, DATE_UNITS))
                }
                "upper" | "lower" | "btrim" | "ltrim" | "rtrim" | "left" | "right" | "reverse"
                | "initcap" | "md5" | "concat" | "length" | "char_length" | "string_agg" => {
                    result().is_some()
                }
                "replace" | "strpos" | "starts_with" => call.args.iter().all(is_plain_text),
                _ => false,
            }
    }

    fn operator_is_total(&self, expr: &Expr) -> bool {
        let (op, right) = match expr {
            Expr::Binary { op, right, .. } | Expr::Prefix { op, operand: right } => (op.as_str(), right),
            _ => return false,
        };
        if let Expr::Binary { left, .. } = expr
            && matches!(op, "@>" | "<@" | "?" | "?|" | "?&")
        {
            return self.base_type_of(left) == Some(JSONB) && self.operators_are_builtin(expr);
        }
        let Some(result) = self.base_type_of(expr) else { return false };
        match op {
            "||" => true,
            "->" | "->>" | "#>" | "#>>" => {
                expr.children().first().and_then(|json| self.base_type_of(json)) == Some(JSONB)
            }
            // Dividing the least integer by -1 overflows.
            "/" | "%" => is_exact_number(result) && self.compare_integer(right, 0) == Some(Ordering::Greater),
            // The planner works `now() - interval '1 day'` out to estimate with it.
            _ if is_moment(result) => {
                !expr.any(&mut |part| part.as_column().is_some() || part.subquery().is_some())
            }
            _ => {
                result == NUMERIC
                    || self.magnitude(expr).zip(integer_bits(result)).is_some_and(|(bits, room)| bits <= room)
            }
        }
    }

    /// For an integer expression, a number of bits that its absolute value does not exceed 2 to the power of.
    /// A count is taken to stay under 2^32, and a sum to add up fewer than 2^24 of its type's largest values.
    fn magnitude(&self, expr: &Expr) -> Option<u32> {
        let largest = |exprs: Vec<&Expr>| {
            exprs.into_iter().try_fold(0, |most, expr| Some(self.magnitude(expr)?.max(most)))
        };
        match expr {
            Expr::Constant(Constant::Null) => Some(0),
            Expr::Slot(_) | Expr::Constant(_)
                if self.compare_integer(expr, 128) == Some(Ordering::Less)
                    && self.compare_integer(expr, -128) == Some(Ordering::Greater) =>
            {
                Some(7)
            }
            Expr::Binary { left, op, right } if matches!(op.as_str(), "+" | "-" | "*") => {
                let (a, b) = (self.magnitude(left)?, self.magnitude(right)?);
                Some(if op.as_str() == "*" { a.saturating_add(b) } else { a.max(b).saturating_add(1) })
            }
            Expr::Prefix { operand, .. } => self.magnitude(operand),
            Expr::Subquery(query) => self.magnitude(&query.items().first()?.expr),
            Expr::Case { arms, otherwise, .. } => {
                largest(arms.iter().map(|arm| &arm.result).chain(otherwise.as_deref()).collect())
            }
            Expr::Call(call) if call.is_conditional() => largest(call.args.iter().collect()),
            Expr::Call(call) if self.builtin_name(call) == Some("count") => Some(32),
            Expr::Call(call) if self.builtin_name(call) == Some("sum") => {
                Some(largest(call.args.iter().collect())?.saturating_add(24))
            }
            // The least value is one further from zero than there is room for above it.
            _ => Some(integer_bits(self.base_type_of(expr)?)? + 1),
        }
    }

    fn cast_is_total(&self, operand: &Expr, to: &TypeName) -> bool {
        let Some(target) =
            self.catalog.type_names.get(&to.unmodified()).and_then(|oid| self.catalog.types.get(oid))
        else {
            return false;
        };
        let Some(from) = self.base_type_of(operand) else { return false };
        let is_user_cast =
            self.catalog.casts.iter().any(|cast| (cast.source, cast.target) == (from, target.oid));
        // A domain's constraints run for each row.
        if is_user_cast || target.base != target.oid {
            return false;
        }
        match (from, target.oid) {
            // Worked out in planning.
            (_, oid) if is_value(operand) => self.is_scalar(oid) || self.is_scalar(target.element),
            (_, oid) if is_string(oid) => self.is_scalar(from),
            (_, NUMERIC) => is_exact_number(from) && to.modifiers.is_empty(),
            (_, FLOAT8) => is_integer(from) || matches!(from, FLOAT4 | FLOAT8),
            (TIMESTAMP | TIMESTAMPTZ, DATE) | (BOOL, INT4) => true,
            (a, b) => {
                a == b && to.modifiers.is_empty()
                    || integer_bits(a).zip(integer_bits(b)).is_some_and(|(a, b)| a <= b)
            }
        }
    }
}

/// A literal or a parameter, perhaps cast.
fn is_value(expr: &Expr) -> bool {
    match expr {
        Expr::Slot(_) | Expr::Constant(_) => true,
        Expr::Cast { operand, .. } => is_value(operand),
        _ => false,
    }
}

fn is_string(oid: u32) -> bool {
    is_text(oid) || oid == BPCHAR
}

/// The largest power of two that the type holds.
fn integer_bits(oid: u32) -> Option<u32> {
    match oid {
        INT2 => Some(14),
        INT4 => Some(30),
        INT8 => Some(62),
        _ => None,
    }
}
