//! A statement's tokens, with each value told from the text around it.

use super::keyword::Keyword;
use super::token::plain_element;
use super::{Classes, Dialect, Encoding, Lexer, Marker, ScanError, Token, TokenKind, Value, integer_value};

/// Words after which numbers in parentheses modify a type, as in `varchar(80)`.
const MODIFIABLE: [&str; 19] = [
    "bit",
    "bpchar",
    "char",
    "character",
    "current_time",
    "current_timestamp",
    "dec",
    "decimal",
    "float",
    "interval",
    "localtime",
    "localtimestamp",
    "numeric",
    "second",
    "time",
    "timestamp",
    "timestamptz",
    "varchar",
    "varying",
];

/// A shorter list may be part of an element of another run.
const SHORTEST_PLAIN_LIST: usize = 128;

#[derive(Clone, Copy, Debug)]
pub(super) struct Lexeme {
    pub start: u32,
    pub end: u32,
    pub kind: TokenKind,
    pub keyword: Keyword,
    /// Empty unless the token is a value.
    pub class: Classes,
}

impl Lexeme {
    #[inline]
    pub fn text<'a>(&self, sql: &'a [u8]) -> &'a [u8] {
        &sql[self.start as usize..self.end as usize]
    }

    #[inline]
    pub fn is_value(&self) -> bool {
        !self.class.is_empty()
    }

    #[inline]
    pub fn value(&self) -> Value {
        Value { start: self.start, end: self.end, class: self.class, parameter: 0 }
    }

    pub fn is_name(&self) -> bool {
        matches!(self.kind, TokenKind::Word | TokenKind::QuotedName) && self.keyword == Keyword::None
    }
}

/// Also gives the values of each [`Keyword::PlainList`], in order.
pub(super) fn lexemes(sql: &[u8], dialect: Dialect) -> Result<(Vec<Lexeme>, Vec<Vec<Value>>), ScanError> {
    if u32::try_from(sql.len()).is_err() {
        return Err(ScanError::Unsupported("more than 4 GB of text"));
    }
    let mut lexemes: Vec<Lexeme> = Vec::with_capacity(sql.len() / 4 + 8);
    let mut plain_lists = Vec::new();
    let mut lexer = Lexer::new(sql, dialect);
    while let Some(token) = lexer.next() {
        let token = token?;
        let (start, end, kind) = (token.start as u32, token.end as u32, token.kind);
        let mut lexeme = Lexeme { start, end, kind, keyword: Keyword::None, class: Classes::empty() };
        match kind {
            TokenKind::Word => word(&mut lexeme, &lexemes, sql)?,
            TokenKind::Integer if modifies_type(&lexemes, sql) => {}
            TokenKind::Integer | TokenKind::Decimal => {
                if ends_with_sign(&lexemes, start, sql) {
                    lexemes.pop();
                    lexeme.start -= 1;
                }
                lexeme.class = number_class(kind, lexeme.text(sql));
            }
            TokenKind::String => lexeme.class = Classes::STRING,
            TokenKind::NationalString => lexeme.class = Classes::NATIONAL,
            TokenKind::BitString => lexeme.class = Classes::BITS,
            TokenKind::Parameter => lexeme.class = Classes::PARAMETER,
            TokenKind::Cast => split_sign(&mut lexemes, sql),
            TokenKind::Open => {
                if let Some(last) = lexemes.last_mut().filter(|last| last.keyword == Keyword::Side) {
                    last.keyword = Keyword::None;
                }
            }
            TokenKind::UnicodeName => return Err(ScanError::Unsupported("a U&\"…\" name")),
            _ => {}
        }
        lexemes.push(lexeme);
        if matches!(kind, TokenKind::Open | TokenKind::OpenBracket)
            && let Some((values, close)) = plain_list(&lexemes, sql)
        {
            lexer.resume_at(close);
            lexemes.push(Lexeme {
                start: end,
                end,
                kind: TokenKind::Other,
                keyword: Keyword::PlainList,
                ..lexeme
            });
            plain_lists.push(values);
        }
    }
    check_bytes(sql, dialect.encoding, &lexemes)?;
    Ok((lexemes, plain_lists))
}

/// Lists of ids are the commonest long lists, and have the most tokens to the byte. If the lexemes end by
/// opening one, reads it straight into values, and gives them with the position of its end.
#[inline]
fn plain_list(lexemes: &[Lexeme], sql: &[u8]) -> Option<(Vec<Value>, usize)> {
    let [.., before, open] = lexemes else { return None };
    let close = match (open.kind, before.keyword) {
        (TokenKind::Open, Keyword::In) => b')',
        (TokenKind::OpenBracket, Keyword::Array) => b']',
        _ => return None,
    };
    let (mut values, mut at) = (Vec::new(), open.end as usize);
    loop {
        let Token { kind, start, end } = plain_element(sql, at)?;
        at = end;
        let class = if kind == TokenKind::Parameter {
            Classes::PARAMETER
        } else {
            number_class(kind, &sql[start..at])
        };
        values.push(Value { start: start as u32, end: at as u32, class, parameter: 0 });
        if sql[at] != b',' {
            return (sql[at] == close && values.len() >= SHORTEST_PLAIN_LIST).then_some((values, at));
        }
        at += 1;
    }
}

fn word(lexeme: &mut Lexeme, before: &[Lexeme], sql: &[u8]) -> Result<(), ScanError> {
    let text = lexeme.text(sql);
    if text.eq_ignore_ascii_case(b"uescape") {
        return Err(ScanError::Unsupported("UESCAPE"));
    }
    if text
        .get(..Marker::PREFIX.len())
        .is_some_and(|head| head.eq_ignore_ascii_case(Marker::PREFIX.as_bytes()))
        && Marker::from_name(&String::from_utf8_lossy(text).to_ascii_lowercase()).is_some()
    {
        return Err(ScanError::Unsupported("a name that pghoist reserves"));
    }
    let previous = before.last();
    if previous.is_some_and(|previous| previous.kind == TokenKind::Dot) {
        return Ok(());
    }
    let previous = previous.map_or(Keyword::None, |previous| previous.keyword);
    lexeme.keyword = match (previous, Keyword::of(text)) {
        (Keyword::Distinct, Keyword::From) => Keyword::None,
        (_, keyword) => keyword,
    };
    if lexeme.keyword.is_value_after(previous) {
        lexeme.class = if lexeme.keyword == Keyword::Null { Classes::NULL } else { Classes::BOOL };
    }
    Ok(())
}

#[inline]
fn number_class(kind: TokenKind, text: &[u8]) -> Classes {
    if kind == TokenKind::Decimal {
        return Classes::NUMERIC;
    }
    // No base packs more than 31 bits into nine characters.
    if text.len() <= 9 {
        return Classes::INT4;
    }
    match integer_value(text) {
        Some(value) if i32::try_from(value).is_ok() => Classes::INT4,
        Some(_) => Classes::INT8,
        None => Classes::NUMERIC,
    }
}

/// Whether the last lexeme is a minus that touches `number` and cannot be a subtraction.
#[inline]
fn ends_with_sign(lexemes: &[Lexeme], number: u32, sql: &[u8]) -> bool {
    use {Keyword::*, TokenKind::*};
    let [.., before, sign] = lexemes else { return false };
    sign.end == number
        && sign.text(sql) == b"-"
        && (matches!(before.kind, Operator | Comma | Open | OpenBracket)
            || matches!(before.keyword, Case | When | Then | Else | Or | Condition | Query))
}

/// A cast binds tighter than a sign: `-1::text` is `-(1::text)`.
fn split_sign(lexemes: &mut Vec<Lexeme>, sql: &[u8]) {
    let Some(last) = lexemes.last_mut().filter(|last| last.is_value() && last.text(sql).starts_with(b"-"))
    else {
        return;
    };
    let mut number = Lexeme { start: last.start + 1, ..*last };
    number.class = number_class(number.kind, number.text(sql));
    *last = Lexeme { end: number.start, kind: TokenKind::Operator, class: Classes::empty(), ..*last };
    lexemes.push(number);
}

/// Whether an integer after these lexemes is a type modifier, which is no value and stays text.
#[inline]
fn modifies_type(lexemes: &[Lexeme], sql: &[u8]) -> bool {
    match lexemes {
        [.., number, comma] if comma.kind == TokenKind::Comma => {
            number.kind == TokenKind::Integer && !number.is_value()
        }
        [.., before, name, open] if open.kind == TokenKind::Open && name.is_name() => {
            before.kind == TokenKind::Cast
                || before.text(sql).eq_ignore_ascii_case(b"as")
                || MODIFIABLE.iter().any(|word| name.text(sql).eq_ignore_ascii_case(word.as_bytes()))
        }
        _ => false,
    }
}

/// A form drops comments and whitespace, so nothing in them may be what Postgres would refuse. Names go
/// into the skeleton, which is UTF-8.
fn check_bytes(sql: &[u8], encoding: Encoding, lexemes: &[Lexeme]) -> Result<(), ScanError> {
    let only_in_values = |is_odd: fn(&u8) -> bool| {
        let count = |text: &[u8]| text.iter().filter(|byte| is_odd(byte)).count();
        let values = lexemes.iter().filter(|lexeme| lexeme.is_value());
        values.map(|lexeme| count(lexeme.text(sql))).sum::<usize>() == count(sql)
    };
    // Whitespace since Postgres 16, an error before.
    if memchr::memchr(0x0B, sql).is_some() && !only_in_values(|&byte| byte == 0x0B) {
        return Err(ScanError::Unsupported("a vertical tab"));
    }
    let readable = match encoding {
        Encoding::Utf8 => std::str::from_utf8(sql).is_ok(),
        Encoding::ShiftJis2004 => sql.is_ascii(),
        _ => sql.is_ascii() || only_in_values(|byte| !byte.is_ascii()),
    };
    if readable { Ok(()) } else { Err(ScanError::Unsupported("text that is not UTF-8")) }
}
