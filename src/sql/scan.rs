//! Builds a statement's skeleton, slots and runs.

use std::ops::Range;

use bytes::Bytes;
use smallvec::smallvec;
use xxhash_rust::xxh3::xxh3_128;

use super::keyword::Keyword;
use super::lexeme::{Lexeme, lexemes};
use super::runs::{Finder, Found, RUN_KEYWORDS, RunKind};
use super::{
    Argument, Classes, Dialect, Marker, Run, RunId, ScanError, Scanned, Slot, TokenKind, Value, oid,
    parameter_number,
};

/// An OR chain or a CASE this long is a run even when it is not big, so that its length makes no new key.
const ARMS_OF_A_RUN: usize = 8;
/// More than the rules would look at. Without a bound, slots could take thirty times a statement's size.
const LONGEST_SKELETON: usize = 2 << 20;

/// Takes a statement apart. Runs of `big_list` or more elements are marked as big.
pub fn scan(
    sql: Bytes,
    dialect: Dialect,
    big_list: usize,
    arguments: Vec<Argument>,
) -> Result<Scanned, ScanError> {
    let (mut lexemes, plain_lists) = lexemes(&sql, dialect)?;
    while lexemes.last().is_some_and(|last| last.kind == TokenKind::Semicolon) {
        lexemes.pop();
    }
    let body = lexemes
        .first()
        .zip(lexemes.last())
        .map_or(0..0, |(first, last)| first.start as usize..last.end as usize);
    let finder = Finder { sql: &sql, lexemes: &lexemes, fewest_arms: big_list.min(ARMS_OF_A_RUN) };
    let text = Vec::with_capacity((2 * sql.len()).min(4096));
    let mut builder = Builder { finder, big_list, text, slots: Vec::new(), runs: Vec::new() };
    builder.statement(plain_lists)?;
    let Builder { text, mut slots, runs, .. } = builder;
    classify(&mut slots, &sql, &arguments)?;
    let (skeleton, key) = with_key(text, &slots, &runs)?;
    Ok(Scanned { sql, dialect, arguments, body, skeleton, slots, runs, key })
}

struct Builder<'a> {
    finder: Finder<'a>,
    big_list: usize,
    text: Vec<u8>,
    slots: Vec<Slot>,
    runs: Vec<Run>,
}

impl Builder<'_> {
    fn statement(&mut self, plain_lists: Vec<Vec<Value>>) -> Result<(), ScanError> {
        let mut plain_lists = plain_lists.into_iter();
        let lexemes = self.finder.lexemes;
        let present = lexemes.iter().fold(0, |present, lexeme| present | lexeme.keyword.bit());
        let has_or = present & Keyword::Or.bit() != 0;
        let may_have_runs = RUN_KEYWORDS.iter().any(|keyword| present & keyword.bit() != 0);
        let mut at = 0;
        while let Some(lexeme) = lexemes.get(at) {
            if self.text.len() > LONGEST_SKELETON {
                return Err(ScanError::Unsupported("this much text outside lists"));
            }
            if may_have_runs && let Some((kind, found)) = self.finder.run_at(at, has_or) {
                at = found.end;
                self.run(kind, found);
                continue;
            }
            if lexeme.keyword == Keyword::PlainList {
                self.plain_list(plain_lists.next().unwrap_or_default());
            } else if lexeme.is_value() && lexeme.kind != TokenKind::Word {
                self.slots.push(Slot { values: smallvec![lexeme.value()], ..Slot::default() });
                self.slot(self.slots.len() as u32);
            } else {
                self.lexeme(lexeme);
            }
            at += 1;
        }
        Ok(())
    }

    fn plain_list(&mut self, values: Vec<Value>) {
        let (id, slot, elements) = (RunId(self.runs.len() as u32), self.slots.len() as u32 + 1, values.len());
        self.word(format!("{}({id}, ${slot})", Marker::List.name()).as_bytes());
        self.slots.push(Slot { values: values.into(), run: Some(id), ..Slot::default() });
        let variants = std::iter::once(slot..slot + 1).collect();
        self.runs.push(Run { big: elements >= self.big_list, variants, layout: vec![0; elements] });
    }

    fn run(&mut self, kind: RunKind, found: Found) {
        let id = RunId(self.runs.len() as u32);
        let variants = self.fill_slots(id, &found);
        let mut next_slots: Vec<u32> = variants.iter().map(|slots| slots.start).collect();
        let mut marker = |builder: &mut Self, marker, parts: &mut dyn Iterator<Item = Range<usize>>| {
            builder.marker(marker, id, parts, &mut next_slots);
        };
        let lexemes = self.finder.lexemes;
        let elements = found.variants.iter().cloned();
        match kind {
            RunKind::List => marker(self, Marker::List, &mut elements.into_iter()),
            RunKind::Or => marker(self, Marker::Or, &mut elements.into_iter()),
            RunKind::When => {
                let then = |arm: &Range<usize>| {
                    arm.clone().find(|&at| lexemes[at].keyword == Keyword::Then).unwrap_or(arm.start)
                };
                self.word(b"WHEN");
                marker(self, Marker::When, &mut elements.clone().map(|arm| arm.start + 1..then(&arm)));
                self.word(b"THEN");
                marker(self, Marker::Then, &mut elements.map(|arm| then(&arm) + 1..arm.end));
            }
            RunKind::Rows => {
                let rows: Vec<_> = elements.map(|row| self.finder.cells(&row)).collect();
                for column in 0..rows.first().map_or(0, Vec::len) {
                    self.word(if column == 0 { b"(" } else { b"," });
                    marker(self, Marker::Cell, &mut rows.iter().map(|cells| cells[column].clone()));
                }
                self.word(b")");
            }
        }
        self.runs.push(Run { big: found.layout.len() >= self.big_list, variants, layout: found.layout });
    }

    /// Makes a slot for each value of each variant, and fills it from all the elements.
    fn fill_slots(&mut self, id: RunId, found: &Found) -> Vec<Range<u32>> {
        let lexemes = self.finder.lexemes;
        let mut variants = Vec::with_capacity(found.variants.len());
        for (index, variant) in found.variants.iter().enumerate() {
            let first = self.slots.len();
            let elements =
                || found.starts.iter().zip(&found.layout).filter(|(_, of)| usize::from(**of) == index);
            let offsets: Vec<usize> =
                (0..variant.len()).filter(|offset| lexemes[variant.start + offset].is_value()).collect();
            let count = elements().count();
            for _ in &offsets {
                let values = Vec::with_capacity(count).into();
                self.slots.push(Slot { values, run: Some(id), ..Slot::default() });
            }
            for (&start, _) in elements() {
                for (slot, offset) in self.slots[first..].iter_mut().zip(&offsets) {
                    slot.values.push(lexemes[start as usize + offset].value());
                }
            }
            variants.push(first as u32 + 1..self.slots.len() as u32 + 1);
        }
        variants
    }

    fn marker(
        &mut self,
        marker: Marker,
        id: RunId,
        parts: &mut dyn Iterator<Item = Range<usize>>,
        next_slots: &mut [u32],
    ) {
        self.word(marker.name().as_bytes());
        self.text.push(b'(');
        push_decimal(&mut self.text, id.0.into());
        for (part, next_slot) in parts.zip(next_slots) {
            self.word(b",");
            for lexeme in &self.finder.lexemes[part] {
                if lexeme.is_value() {
                    self.slot(*next_slot);
                    *next_slot += 1;
                } else {
                    self.lexeme(lexeme);
                }
            }
        }
        self.word(b")");
    }

    fn slot(&mut self, id: u32) {
        self.word(b"$");
        push_decimal(&mut self.text, id.into());
    }

    #[inline(always)]
    fn lexeme(&mut self, lexeme: &Lexeme) {
        let text = lexeme.text(self.finder.sql);
        let follows_name =
            || self.text.last().is_some_and(|&last| last == b'"' || last.is_ascii_alphabetic());
        let follows_dot = || matches!(self.text[..], [.., b'"' | b'a'..=b'z' | b'A'..=b'Z', b'.']);
        match lexeme.kind {
            TokenKind::Dot if follows_name() => self.text.push(b'.'),
            TokenKind::Word | TokenKind::QuotedName if follows_dot() => self.text.extend_from_slice(text),
            _ => self.word(text),
        }
    }

    #[inline]
    fn word(&mut self, word: &[u8]) {
        if !matches!(self.text.last(), None | Some(b'(' | b'[')) && !matches!(word, b"," | b")" | b"]") {
            self.text.push(b' ');
        }
        self.text.extend_from_slice(word);
    }
}

pub(super) fn push_decimal(text: &mut Vec<u8>, number: i64) {
    text.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// Sums up each slot's values, and marks the undeclared parameters that stand more than once.
fn classify(slots: &mut [Slot], sql: &[u8], arguments: &[Argument]) -> Result<(), ScanError> {
    let mut undeclared_uses: Vec<u8> = Vec::new();
    for slot in slots.iter_mut() {
        for value in &mut slot.values {
            slot.classes |= value.class;
            if value.class != Classes::PARAMETER {
                continue;
            }
            let number = parameter_number(&sql[value.start as usize..value.end as usize]);
            let number = number.and_then(|number| u16::try_from(number).ok()).filter(|&number| number > 0);
            value.parameter = number.ok_or(ScanError::Malformed(value.start as usize))?;
            let number = usize::from(value.parameter);
            let declared = arguments.get(number - 1).map_or(oid::UNDECLARED, |argument| argument.type_oid);
            if let Err(at) = slot.param_types.binary_search(&declared) {
                slot.param_types.insert(at, declared);
            }
            if matches!(declared, oid::UNDECLARED | oid::UNKNOWN) {
                undeclared_uses.resize(undeclared_uses.len().max(number + 1), 0);
                undeclared_uses[number] = undeclared_uses[number].saturating_add(1);
            }
        }
    }
    if undeclared_uses.iter().all(|&uses| uses < 2) {
        return Ok(());
    }
    for slot in slots {
        for value in slot.values.iter_mut().filter(|value| value.class == Classes::PARAMETER) {
            if undeclared_uses.get(usize::from(value.parameter)).is_some_and(|&uses| uses > 1) {
                value.class |= Classes::REUSED;
                slot.classes |= Classes::REUSED;
            }
        }
    }
    Ok(())
}

fn with_key(mut text: Vec<u8>, slots: &[Slot], runs: &[Run]) -> Result<(String, u128), ScanError> {
    let skeleton_len = text.len();
    for slot in slots {
        text.extend(slot.classes.bits().to_le_bytes());
        text.extend((slot.param_types.len() as u16).to_le_bytes());
        text.extend(slot.param_types.iter().flat_map(|declared| declared.to_le_bytes()));
    }
    text.extend(runs.iter().map(|run| u8::from(run.big)));
    text.extend(skeleton_len.to_le_bytes());
    let key = xxh3_128(&text);
    text.truncate(skeleton_len);
    let skeleton = String::from_utf8(text).map_err(|_| ScanError::Unsupported("text that is not UTF-8"))?;
    Ok((skeleton, key))
}
