//! Splits a statement into tokens where Postgres does, without allocating and in linear time.

use memchr::{memchr, memchr2, memmem};

use super::{Dialect, ScanError, Token, TokenKind};

const OPT_OUT: &[u8] = b"pghoist:off";
const LONGEST_OPERATOR: usize = 63;

const SPACE: u8 = 1;
const NAME_START: u8 = 2;
const NAME_PART: u8 = 4;
const OPERATOR: u8 = 8;
/// An operator that holds one of these may end in `+` or `-`.
const NON_SQL_OPERATOR: u8 = 16;

static BYTE_CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b' ' | b'\t' | b'\n' | b'\r' | 0x0B | 0x0C => SPACE,
            b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.. => NAME_START | NAME_PART,
            b'0'..=b'9' | b'$' => NAME_PART,
            b'+' | b'-' | b'*' | b'/' | b'<' | b'>' | b'=' => OPERATOR,
            b'~' | b'!' | b'@' | b'#' | b'^' | b'&' | b'|' | b'`' | b'?' | b'%' => {
                OPERATOR | NON_SQL_OPERATOR
            }
            _ => 0,
        };
        byte += 1;
    }
    classes
};

#[inline]
fn is(byte: u8, class: u8) -> bool {
    BYTE_CLASSES[usize::from(byte)] & class != 0
}

#[derive(Clone, Copy, PartialEq)]
enum Escapes {
    None,
    DoubledQuote,
    Backslash,
}

/// Yields the tokens of a statement, skipping whitespace and comments. Ends after an error.
#[derive(Clone)]
pub struct Lexer<'a> {
    sql: &'a [u8],
    dialect: Dialect,
    at: usize,
    /// Up to here, each `+` and `-` is known to stand alone; without this `+-+-…` takes quadratic time.
    lone_signs_end: usize,
    opted_out: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(sql: &'a [u8], dialect: Dialect) -> Self {
        Self { sql, dialect, at: 0, lone_signs_end: 0, opted_out: false }
    }

    /// Whether a comment passed so far says `pghoist:off`.
    pub fn opted_out(&self) -> bool {
        self.opted_out
    }

    /// Goes on from `at`, the caller having read the tokens before it.
    pub(super) fn resume_at(&mut self, at: usize) {
        self.at = at;
    }

    /// The byte at `at`, or 0 past the end.
    #[inline]
    fn byte(&self, at: usize) -> u8 {
        self.sql.get(at).copied().unwrap_or(0)
    }

    #[inline]
    fn rest(&self, at: usize) -> &'a [u8] {
        self.sql.get(at..).unwrap_or_default()
    }

    #[inline]
    fn span(&self, mut at: usize, wanted: impl Fn(u8) -> bool) -> usize {
        while wanted(self.byte(at)) {
            at += 1;
        }
        at
    }

    #[inline(always)]
    fn token(&self, start: usize, first: u8) -> Result<(TokenKind, usize), ScanError> {
        use TokenKind::*;
        let second = self.byte(start + 1);
        Ok(match first {
            b',' => (Comma, start + 1),
            b'(' => (Open, start + 1),
            b')' => (Close, start + 1),
            b'[' => (OpenBracket, start + 1),
            b']' => (CloseBracket, start + 1),
            b';' => (Semicolon, start + 1),
            b'0'..=b'9' => self.number(start)?,
            b'.' if second.is_ascii_digit() => self.number(start)?,
            b'.' if second == b'.' => (Other, start + 2),
            b'.' => (Dot, start + 1),
            b':' if second == b':' => (Cast, start + 2),
            b':' if second == b'=' => (Other, start + 2),
            b'"' => (QuotedName, self.quoted_name(start)?),
            b'\'' => (String, self.string(start, self.plain_escapes())?),
            b'$' => self.dollar(start)?,
            _ if is(first, NAME_START) => match second {
                b'\'' | b'&' => self.prefixed(start)?,
                _ => (Word, self.name(start, NAME_PART)),
            },
            _ if is(first, OPERATOR) => (Operator, start),
            _ => (Other, start + 1),
        })
    }

    fn plain_escapes(&self) -> Escapes {
        if self.dialect.standard_conforming_strings { Escapes::DoubledQuote } else { Escapes::Backslash }
    }

    fn prefixed(&self, start: usize) -> Result<(TokenKind, usize), ScanError> {
        use TokenKind::*;
        Ok(match (self.byte(start).to_ascii_lowercase(), self.byte(start + 1), self.byte(start + 2)) {
            (b'e', b'\'', _) => (String, self.string(start + 1, Escapes::Backslash)?),
            (b'n', b'\'', _) => (NationalString, self.string(start + 1, self.plain_escapes())?),
            (b'b' | b'x', b'\'', _) => (BitString, self.string(start + 1, Escapes::None)?),
            (b'u', b'&', b'"') => (UnicodeName, self.quoted_name(start + 2)?),
            (b'u', b'&', b'\'') if self.dialect.standard_conforming_strings => {
                (String, self.string(start + 2, Escapes::DoubledQuote)?)
            }
            (b'u', b'&', b'\'') => return Err(ScanError::Malformed(start)),
            _ => (Word, self.name(start, NAME_PART)),
        })
    }

    #[inline]
    fn name(&self, mut at: usize, part: u8) -> usize {
        if !self.dialect.encoding.hides_ascii() {
            return self.span(at, |byte| is(byte, part));
        }
        while is(self.byte(at), part) {
            at += self.dialect.encoding.char_len(self.rest(at));
        }
        at
    }

    #[inline]
    fn quoted_name(&self, open: usize) -> Result<usize, ScanError> {
        let mut at = open + 1;
        loop {
            // Names are short: a plain loop beats a vectorised search.
            at +=
                self.rest(at).iter().position(|&byte| byte == b'"').ok_or(ScanError::Unterminated(open))? + 1;
            if self.byte(at) != b'"' {
                return if at == open + 2 { Err(ScanError::Malformed(open)) } else { Ok(at) };
            }
            at += 1;
        }
    }

    fn string(&self, open: usize, escapes: Escapes) -> Result<usize, ScanError> {
        let mut at = open + 1;
        loop {
            let quote = match escapes {
                Escapes::Backslash => self.unescaped_quote(at),
                _ => memchr(b'\'', self.rest(at)).map(|offset| at + offset),
            };
            at = quote.ok_or(ScanError::Unterminated(open))? + 1;
            if self.byte(at) == b'\'' && escapes != Escapes::None {
                at += 1;
            } else if let Some(reopened) = continuation(self.sql, at) {
                at = reopened;
            } else {
                return Ok(at);
            }
        }
    }

    fn unescaped_quote(&self, mut at: usize) -> Option<usize> {
        let encoding = self.dialect.encoding;
        let step = |at| if encoding.hides_ascii() { encoding.char_len(self.rest(at)) } else { 1 };
        loop {
            if !encoding.hides_ascii() {
                at += memchr2(b'\'', b'\\', self.rest(at))?;
            }
            match self.sql.get(at)? {
                b'\'' => return Some(at),
                b'\\' => at += 1 + step(at + 1),
                _ => at += step(at),
            }
        }
    }

    fn dollar(&self, start: usize) -> Result<(TokenKind, usize), ScanError> {
        if self.byte(start + 1).is_ascii_digit() {
            let end = self.span(start + 1, |byte| byte.is_ascii_digit());
            return self.without_junk(TokenKind::Parameter, start, end);
        }
        let mut tag_end = start + 1;
        while is(self.byte(tag_end), NAME_START) {
            tag_end = self.span(self.name(tag_end, NAME_START), |byte| byte.is_ascii_digit());
        }
        if self.byte(tag_end) != b'$' {
            return Ok((TokenKind::Other, start + 1));
        }
        let delimiter = &self.sql[start..=tag_end];
        let body = memmem::find(self.rest(tag_end + 1), delimiter).ok_or(ScanError::Unterminated(start))?;
        Ok((TokenKind::String, tag_end + 1 + body + delimiter.len()))
    }

    /// Digits, with single underscores between them.
    #[inline]
    fn digits(&self, mut at: usize, is_digit: impl Fn(u8) -> bool + Copy) -> usize {
        loop {
            at = self.span(at, is_digit);
            if self.byte(at) != b'_' || !is_digit(self.byte(at + 1)) {
                return at;
            }
            at += 1;
        }
    }

    #[inline(always)]
    fn number(&self, start: usize) -> Result<(TokenKind, usize), ScanError> {
        let decimal = |byte: u8| byte.is_ascii_digit();
        let mut kind = TokenKind::Integer;
        let mut at = self.digits(start, decimal);
        if self.byte(at) == b'.' && self.byte(at + 1) != b'.' {
            kind = TokenKind::Decimal;
            at = if decimal(self.byte(at + 1)) { self.digits(at + 1, decimal) } else { at + 1 };
        }
        if !is(self.byte(at), NAME_PART) {
            return Ok((kind, at));
        }
        if let Some(radix) = radix_prefix(self.rest(start)) {
            let end = self.digits(start + 2, |byte| char::from(byte).is_digit(radix));
            if end == start + 2 {
                return Err(ScanError::Malformed(start));
            }
            return self.without_junk(kind, start, end);
        }
        let exponent = at + 1 + usize::from(matches!(self.byte(at + 1), b'+' | b'-'));
        if self.byte(at).eq_ignore_ascii_case(&b'e') && decimal(self.byte(exponent)) {
            kind = TokenKind::Decimal;
            at = self.digits(exponent, decimal);
        }
        self.without_junk(kind, start, at)
    }

    /// A name may not touch a number. Postgres takes the longest match, so `1e5$` is 1 and the name `e5$`.
    fn without_junk(
        &self,
        kind: TokenKind,
        start: usize,
        end: usize,
    ) -> Result<(TokenKind, usize), ScanError> {
        let mut tail = self.sql[start..end].iter().rev().take_while(|&&byte| is(byte, NAME_PART));
        let next = self.byte(end);
        let is_junk = is(next, NAME_START) || next == b'$' && tail.any(|&byte| is(byte, NAME_START));
        if is_junk { Err(ScanError::Malformed(start)) } else { Ok((kind, end)) }
    }

    fn starts_comment(&self, at: usize) -> bool {
        matches!((self.byte(at), self.byte(at + 1)), (b'-', b'-') | (b'/', b'*'))
    }

    #[inline]
    fn operator(&mut self, start: usize) -> Result<usize, ScanError> {
        let mut end = start + 1;
        if !is(self.byte(end), OPERATOR) || start < self.lone_signs_end {
            return Ok(end);
        }
        while is(self.byte(end), OPERATOR) && !self.starts_comment(end) {
            end += 1;
        }
        // `a=-1` is `a = -1`, but `?-` is one operator.
        if !self.sql[start..end].iter().any(|&byte| is(byte, NON_SQL_OPERATOR)) {
            self.lone_signs_end = end;
            while end > start + 1 && matches!(self.byte(end - 1), b'+' | b'-') {
                end -= 1;
            }
        }
        if end - start > LONGEST_OPERATOR { Err(ScanError::Malformed(start)) } else { Ok(end) }
    }

    fn comment(&mut self, start: usize) -> Result<usize, ScanError> {
        let end =
            if self.byte(start) == b'-' { line_end(self.sql, start) } else { self.block_comment(start)? };
        self.opted_out |= memmem::find(&self.sql[start..end], OPT_OUT).is_some();
        Ok(end)
    }

    fn block_comment(&self, start: usize) -> Result<usize, ScanError> {
        let (mut at, mut depth) = (start + 2, 1_usize);
        while depth > 0 {
            at += memchr2(b'*', b'/', self.rest(at)).ok_or(ScanError::Unterminated(start))?;
            match (self.byte(at), self.byte(at + 1)) {
                (b'/', b'*') => (at, depth) = (at + 2, depth + 1),
                (b'*', b'/') => (at, depth) = (at + 2, depth - 1),
                _ => at += 1,
            }
        }
        Ok(at)
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<Option<Token>, ScanError> {
        loop {
            let start = self.span(self.at, |byte| is(byte, SPACE));
            let Some(&first) = self.sql.get(start) else { return Ok(None) };
            let (kind, mut end) = self.token(start, first)?;
            if kind == TokenKind::Operator {
                if self.starts_comment(start) {
                    self.at = self.comment(start)?;
                    continue;
                }
                end = self.operator(start)?;
            }
            self.at = end;
            return Ok(Some(Token { kind, start, end }));
        }
    }
}

impl Iterator for Lexer<'_> {
    type Item = Result<Token, ScanError>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let token = self.advance();
        if token.is_err() {
            self.at = self.sql.len();
        }
        token.transpose()
    }
}

/// The base that a number's `0x`, `0o` or `0b` announces.
pub(super) fn radix_prefix(number: &[u8]) -> Option<u32> {
    match number {
        [b'0', b'x' | b'X', ..] => Some(16),
        [b'0', b'o' | b'O', ..] => Some(8),
        [b'0', b'b' | b'B', ..] => Some(2),
        _ => None,
    }
}

fn line_end(sql: &[u8], at: usize) -> usize {
    memchr2(b'\n', b'\r', &sql[at..]).map_or(sql.len(), |offset| at + offset)
}

/// A string goes on when its closing quote is followed by whitespace that holds a newline, then by
/// another quote. Gives the position after that quote. Line comments count as whitespace here, and block
/// comments do not.
#[inline]
pub(super) fn continuation(sql: &[u8], mut at: usize) -> Option<usize> {
    let mut newline = false;
    loop {
        match *sql.get(at)? {
            b'\'' if newline => return Some(at + 1),
            b'-' if sql.get(at + 1) == Some(&b'-') => at = line_end(sql, at),
            byte if is(byte, SPACE) => {
                newline |= matches!(byte, b'\n' | b'\r');
                at += 1;
            }
            _ => return None,
        }
    }
}
