//! Finds runs: stretches of list elements that repeat a few spellings.
//!
//! An element is a whole operand between two separators, and holds no subquery. Where this guesses an
//! element's end wrongly, the variant is not an expression, and the skeleton fails to parse.

use std::cmp::Ordering;
use std::ops::Range;

use super::TokenKind;
use super::keyword::Keyword;
use super::lexeme::Lexeme;

pub(super) const MOST_VARIANTS: usize = 16;
/// With these two bounds, no token is looked at more than a few times.
const DEEPEST_ELEMENT: usize = 6;
const LONGEST_ARM: usize = 256;
/// Room for as many columns as a table can have.
const LONGEST_ROW: usize = 16_384;

/// A statement with none of these has no run.
pub(super) const RUN_KEYWORDS: [Keyword; 5] =
    [Keyword::In, Keyword::Array, Keyword::Values, Keyword::Or, Keyword::When];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum RunKind {
    List,
    Or,
    When,
    Rows,
}

pub(super) struct Found {
    /// Where the first element of each spelling is, in an order that does not depend on the values.
    pub variants: Vec<Range<usize>>,
    /// Each element's variant.
    pub layout: Vec<u8>,
    /// Each element's first lexeme.
    pub starts: Vec<u32>,
    /// The lexeme after the run.
    pub end: usize,
}

pub(super) struct Finder<'a> {
    pub sql: &'a [u8],
    pub lexemes: &'a [Lexeme],
    /// Shorter OR chains and CASEs stay as they are, for other rules to see into.
    pub fewest_arms: usize,
}

impl Finder<'_> {
    /// The run that starts at lexeme `at`, if one does. `has_or` says whether the statement holds an OR.
    #[inline]
    pub fn run_at(&self, at: usize, has_or: bool) -> Option<(RunKind, Found)> {
        let before = self.lexemes.get(at.checked_sub(1)?)?;
        let opener = at.checked_sub(2).map_or(Keyword::None, |at| self.lexemes[at].keyword);
        let kind = match (opener, before.kind, before.keyword) {
            _ if self.lexemes.get(at)?.keyword == Keyword::When => RunKind::When,
            (Keyword::In, TokenKind::Open, _) | (Keyword::Array, TokenKind::OpenBracket, _) => RunKind::List,
            (_, _, Keyword::Values) => RunKind::Rows,
            (_, TokenKind::Open, _) | (_, _, Keyword::Condition | Keyword::Or) if has_or => RunKind::Or,
            _ => return None,
        };
        Some((kind, self.collect(kind, at)?))
    }

    fn collect(&self, kind: RunKind, first: usize) -> Option<Found> {
        let mut element = first..self.element_end(kind, first)?;
        self.next_start(kind, element.end)?;
        let mut found = Found { variants: Vec::new(), layout: Vec::new(), starts: Vec::new(), end: first };
        let mut variant = self.add_variant(kind, &mut found, element.clone())?;
        loop {
            found.layout.push(variant as u8);
            found.starts.push(element.start as u32);
            found.end = element.end;
            let Some(start) = self.next_start(kind, element.end) else { break };
            // Most elements repeat the one before.
            let end = start + element.len();
            if self.ends_element(kind, end) && self.spelled_alike(&found.variants[variant], &(start..end)) {
                element = start..end;
                continue;
            }
            let next = self.element_end(kind, start).and_then(|end| {
                let known = found.variants.iter().position(|known| self.spelled_alike(known, &(start..end)));
                Some((start..end, known.or_else(|| self.add_variant(kind, &mut found, start..end))?))
            });
            match next {
                Some(next) => (element, variant) = next,
                None if matches!(kind, RunKind::Or | RunKind::When) => break,
                None => return None,
            }
        }
        let fewest = if matches!(kind, RunKind::Or | RunKind::When) { self.fewest_arms } else { 2 };
        (found.layout.len() >= fewest.max(found.variants.len() + 1)).then(|| self.sort_variants(found))
    }

    fn add_variant(&self, kind: RunKind, found: &mut Found, element: Range<usize>) -> Option<usize> {
        let belongs = match (kind, found.variants.first()) {
            (RunKind::List, _) => self.lexemes[element.clone()].iter().any(Lexeme::is_value),
            (_, None) => true,
            (RunKind::Rows, Some(first)) => self.cells(first).len() == self.cells(&element).len(),
            (RunKind::Or | RunKind::When, Some(first)) => self.subject(first).eq(self.subject(&element)),
        };
        (belongs && found.variants.len() < MOST_VARIANTS).then(|| {
            found.variants.push(element);
            found.variants.len() - 1
        })
    }

    /// The column or function that an arm begins with. Arms about something else are no part of the run.
    fn subject(&self, arm: &Range<usize>) -> impl Iterator<Item = &[u8]> {
        self.lexemes[arm.clone()]
            .iter()
            .skip_while(|lexeme| lexeme.kind == TokenKind::Open || lexeme.keyword == Keyword::When)
            .take_while(|lexeme| lexeme.is_name() || lexeme.kind == TokenKind::Dot)
            .map(|lexeme| lexeme.text(self.sql))
    }

    /// Where the next element starts, if a separator follows.
    #[inline]
    fn next_start(&self, kind: RunKind, end: usize) -> Option<usize> {
        let next = self.lexemes.get(end)?;
        match kind {
            RunKind::List | RunKind::Rows => (next.kind == TokenKind::Comma).then_some(end + 1),
            RunKind::Or => (next.keyword == Keyword::Or).then_some(end + 1),
            RunKind::When => (next.keyword == Keyword::When).then_some(end),
        }
    }

    /// Whether the lexeme at `at`, met outside all parentheses, is past the end of an element.
    #[inline]
    fn ends_element(&self, kind: RunKind, at: usize) -> bool {
        use {Keyword::*, TokenKind::*};
        let Some(next) = self.lexemes.get(at) else { return at == self.lexemes.len() };
        let closes = matches!(next.kind, Comma | Close | CloseBracket | Semicolon);
        match kind {
            RunKind::List => closes,
            RunKind::Rows => true,
            RunKind::When => matches!(next.keyword, When | Else | End),
            RunKind::Or => {
                closes
                    || matches!(
                        next.keyword,
                        Or | When | Then | Else | End | From | Condition | Side | Clause
                    )
            }
        }
    }

    fn element_end(&self, kind: RunKind, start: usize) -> Option<usize> {
        let first = self.lexemes.get(start)?;
        let longest = if kind == RunKind::Rows { LONGEST_ROW } else { LONGEST_ARM };
        if first.kind == TokenKind::OpenBracket || kind == RunKind::Rows && first.kind != TokenKind::Open {
            return None;
        }
        let (mut depth, mut thens) = (0_usize, 0);
        for at in (start..=self.lexemes.len()).take(longest) {
            if depth == 0 && at > start && self.ends_element(kind, at) {
                // A form writes a row's parentheses anew, and must not mend `(1, 2]`.
                let is_closed = kind != RunKind::Rows || self.lexemes[at - 1].kind == TokenKind::Close;
                return (is_closed && thens == usize::from(kind == RunKind::When)).then_some(at);
            }
            let lexeme = self.lexemes.get(at)?;
            match (lexeme.kind, lexeme.keyword) {
                (TokenKind::Open | TokenKind::OpenBracket, _) if depth == DEEPEST_ELEMENT => return None,
                (TokenKind::Open | TokenKind::OpenBracket, _) => depth += 1,
                (TokenKind::Close | TokenKind::CloseBracket, _) => depth = depth.checked_sub(1)?,
                (TokenKind::Comma, _) if depth == 0 => return None,
                (TokenKind::Semicolon, _)
                | (_, Keyword::Query | Keyword::Values | Keyword::Case | Keyword::PlainList) => {
                    return None;
                }
                (_, Keyword::Then) if depth > 0 => return None,
                (_, Keyword::Then) => thens += 1,
                _ => {}
            }
        }
        None
    }

    /// The expressions of a `VALUES` row.
    pub fn cells(&self, row: &Range<usize>) -> Vec<Range<usize>> {
        let (mut cells, mut start, mut depth) = (Vec::new(), row.start + 1, 0);
        for at in row.start + 1..row.end - 1 {
            match self.lexemes[at].kind {
                TokenKind::Open | TokenKind::OpenBracket => depth += 1,
                TokenKind::Close | TokenKind::CloseBracket => depth -= 1,
                TokenKind::Comma if depth == 0 => cells.push(std::mem::replace(&mut start, at + 1)..at),
                _ => {}
            }
        }
        cells.push(start..row.end - 1);
        cells
    }

    #[inline]
    fn spelled_alike(&self, a: &Range<usize>, b: &Range<usize>) -> bool {
        let alike = |(a, b): (&Lexeme, &Lexeme)| match a.kind {
            _ if a.is_value() || b.is_value() => a.is_value() == b.is_value(),
            TokenKind::Comma | TokenKind::Open | TokenKind::Close | TokenKind::Dot | TokenKind::Cast => {
                a.kind == b.kind
            }
            _ => a.text(self.sql) == b.text(self.sql),
        };
        a.len() == b.len() && self.lexemes[a.clone()].iter().zip(&self.lexemes[b.clone()]).all(alike)
    }

    fn compare_spellings(&self, a: &Range<usize>, b: &Range<usize>) -> Ordering {
        let spelling = |element: &Range<usize>| {
            self.lexemes[element.clone()]
                .iter()
                .map(|lexeme| (!lexeme.is_value()).then(|| lexeme.text(self.sql)))
        };
        spelling(a).cmp(spelling(b))
    }

    fn sort_variants(&self, mut found: Found) -> Found {
        if found.variants.len() > 1 {
            let unsorted = found.variants.clone();
            found.variants.sort_by(|a, b| self.compare_spellings(a, b));
            let place = |variant| found.variants.iter().take_while(|sorted| *sorted != variant).count() as u8;
            let places: Vec<u8> = unsorted.iter().map(place).collect();
            found.layout.iter_mut().for_each(|variant| *variant = places[usize::from(*variant)]);
        }
        found
    }
}
