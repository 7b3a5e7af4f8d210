//! A statement taken apart into a skeleton and the values that fill it.

use std::borrow::Cow;
use std::ops::Range;

use bytes::Bytes;
use smallvec::SmallVec;

use super::{Dialect, RunId, SlotId, integer_value, oid, string_value};

bitflags::bitflags! {
    /// How values are written, which is what Postgres types them by.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Classes: u16 {
        const INT4 = 1;
        const INT8 = 1 << 1;
        /// A fraction, an exponent, or an integer beyond 64 bits.
        const NUMERIC = 1 << 2;
        /// Takes its type from where it stands.
        const STRING = 1 << 3;
        /// `N'…'`, a `bpchar`.
        const NATIONAL = 1 << 4;
        const BITS = 1 << 5;
        /// Only in runs. Elsewhere `TRUE` and `FALSE` are part of the skeleton.
        const BOOL = 1 << 6;
        /// Only in runs.
        const NULL = 1 << 7;
        const PARAMETER = 1 << 8;
        /// Beside `PARAMETER`: it has no declared type and stands more than once, so another place may have
        /// settled its type.
        const REUSED = 1 << 9;
    }
}

/// A parameter of the client's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Argument {
    /// As declared in Parse; 0 when left to Postgres.
    pub type_oid: u32,
    pub binary: bool,
    /// `None` is NULL.
    pub value: Option<Bytes>,
}

impl Argument {
    /// The value, if it is a well-formed integer of its declared type. With no declared type, only text
    /// can be told to be an integer.
    pub fn integer(&self) -> Option<i64> {
        self.integer_of_type(self.type_oid)
    }

    pub(super) fn integer_of_type(&self, type_oid: u32) -> Option<i64> {
        let bytes = self.value.as_deref()?;
        let decimal = || std::str::from_utf8(bytes).ok();
        match (self.binary, type_oid) {
            (true, oid::INT2) => Some(i16::from_be_bytes(bytes.try_into().ok()?).into()),
            (true, oid::INT4) => Some(i32::from_be_bytes(bytes.try_into().ok()?).into()),
            (true, oid::INT8) => Some(i64::from_be_bytes(bytes.try_into().ok()?)),
            (false, oid::INT2) => decimal()?.parse::<i16>().ok().map(i64::from),
            (false, oid::INT4) => decimal()?.parse::<i32>().ok().map(i64::from),
            (false, oid::INT8 | oid::UNDECLARED) => decimal()?.parse().ok(),
            _ => None,
        }
    }
}

/// A literal or a parameter, as a place in the client's text.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub(super) start: u32,
    pub(super) end: u32,
    pub class: Classes,
    /// The `n` of `$n`, and 0 for a literal.
    pub(super) parameter: u16,
}

#[derive(Clone, Debug, Default)]
pub struct Slot {
    /// The classes of all its values.
    pub classes: Classes,
    /// The declared types of its parameters, sorted, with 0 for those left to Postgres.
    pub param_types: SmallVec<[u32; 2]>,
    /// One, or in a run one for each element of the slot's variant.
    pub values: SmallVec<[Value; 1]>,
    pub run: Option<RunId>,
}

#[derive(Clone, Debug)]
pub struct Run {
    /// It has at least as many elements as the threshold given to `scan`.
    pub big: bool,
    /// The slots of each variant.
    pub(super) variants: Vec<Range<u32>>,
    /// Each element's variant.
    pub(super) layout: Vec<u8>,
}

impl Run {
    pub fn elements(&self) -> usize {
        self.layout.len()
    }
}

/// One execution of a statement: its text, its bound values, and where each value stands.
#[derive(Clone, Debug)]
pub struct Scanned {
    pub(super) sql: Bytes,
    pub(super) dialect: Dialect,
    pub(super) arguments: Vec<Argument>,
    /// From the first token to the last, final semicolons left out.
    pub(super) body: Range<usize>,
    pub(super) skeleton: String,
    pub(super) slots: Vec<Slot>,
    pub(super) runs: Vec<Run>,
    pub(super) key: u128,
}

impl Scanned {
    pub fn sql(&self) -> &Bytes {
        &self.sql
    }

    pub fn arguments(&self) -> &[Argument] {
        &self.arguments
    }

    /// The statement with slots for its values and markers for its runs, and without comments.
    pub fn skeleton(&self) -> &str {
        &self.skeleton
    }

    /// Stands for the skeleton, each slot's classes and declared types, and which runs are big. A template
    /// fits exactly the statements that share its key.
    pub fn key(&self) -> u128 {
        self.key
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    pub fn slot(&self, id: SlotId) -> Option<&Slot> {
        self.slots.get((id.0 as usize).checked_sub(1)?)
    }

    pub fn run(&self, id: RunId) -> Option<&Run> {
        self.runs.get(id.0 as usize)
    }

    /// The value as the client wrote it.
    #[inline]
    pub fn text(&self, value: Value) -> &[u8] {
        self.sql.get(value.start as usize..value.end as usize).unwrap_or_default()
    }

    /// Which parameter the value is, from 0.
    #[inline]
    pub fn parameter_index(&self, value: Value) -> Option<usize> {
        usize::from(value.parameter).checked_sub(1)
    }

    /// What the value is bound to, if it is a parameter.
    #[inline]
    pub fn argument(&self, value: Value) -> Option<&Argument> {
        self.arguments.get(self.parameter_index(value)?)
    }

    /// Whether two slots hold the same values, written or bound the same way.
    pub fn same_values(&self, a: SlotId, b: SlotId) -> bool {
        let (Some(a), Some(b)) = (self.slot(a), self.slot(b)) else { return false };
        a.values.len() == b.values.len()
            && a.values.iter().zip(&b.values).all(|(&a, &b)| self.same_value(a, b))
    }

    fn same_value(&self, a: Value, b: Value) -> bool {
        self.text(a) == self.text(b)
            || (a.class | b.class) == Classes::PARAMETER
                && self.argument(a).is_some_and(|argument| Some(argument) == self.argument(b))
    }

    /// Whether two runs have the same variants at the same places.
    pub fn same_layout(&self, a: RunId, b: RunId) -> bool {
        self.run(a).zip(self.run(b)).is_some_and(|(a, b)| a.layout == b.layout)
    }

    /// Whether any value of the slot is NULL, or may be because it is not bound yet.
    pub fn has_null(&self, id: SlotId) -> bool {
        let is_null = |&value: &Value| {
            value.class == Classes::NULL
                || value.class.contains(Classes::PARAMETER)
                    && self.argument(value).is_none_or(|argument| argument.value.is_none())
        };
        self.slot(id).is_none_or(|slot| slot.values.iter().any(is_null))
    }

    fn only_value(&self, id: SlotId) -> Option<Value> {
        self.slot(id).filter(|slot| slot.run.is_none())?.values.first().copied()
    }

    /// The value of a slot outside runs, if it is an integer literal or a bound integer.
    pub fn integer(&self, id: SlotId) -> Option<i64> {
        let value = self.only_value(id)?;
        if value.class.intersects(Classes::INT4 | Classes::INT8) {
            return integer_value(self.text(value));
        }
        self.argument(value)?.integer()
    }

    /// The value of a slot outside runs, if it is a string literal or is bound as text.
    pub fn string(&self, id: SlotId) -> Option<Cow<'_, [u8]>> {
        let value = self.only_value(id)?;
        if value.class == Classes::STRING {
            return string_value(self.text(value), self.dialect);
        }
        let argument = self.argument(value)?;
        let is_text = match argument.type_oid {
            oid::UNDECLARED => !argument.binary,
            declared => matches!(declared, oid::TEXT | oid::VARCHAR),
        };
        argument.value.as_deref().filter(|_| is_text).map(Cow::Borrowed)
    }
}
