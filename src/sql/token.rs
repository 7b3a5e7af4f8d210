//! What the lexer yields.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TokenKind {
    /// A keyword or an unquoted name.
    Word,
    /// `"name"`
    QuotedName,
    /// `U&"name"`
    UnicodeName,
    /// `'…'`, `E'…'`, `U&'…'` or `$tag$…$tag$`, with any continuation lines.
    String,
    /// `N'…'`
    NationalString,
    /// `B'…'` or `X'…'`
    BitString,
    /// Digits alone, in any base.
    Integer,
    /// A number with a point or an exponent.
    Decimal,
    /// `$1`
    Parameter,
    Operator,
    Comma,
    Open,
    Close,
    OpenBracket,
    CloseBracket,
    Semicolon,
    Dot,
    /// `::`
    Cast,
    /// `:`, `:=`, `..`, or a byte that has no meaning in SQL.
    Other,
}

impl TokenKind {
    /// Whether the token is a literal or a parameter.
    pub fn is_value(self) -> bool {
        use TokenKind::*;
        matches!(self, String | NationalString | BitString | Integer | Decimal | Parameter)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    pub kind: TokenKind,
    pub start: usize,
    pub end: usize,
}

impl Token {
    /// The token's bytes, out of the statement it came from.
    #[inline]
    pub fn text<'a>(&self, sql: &'a [u8]) -> &'a [u8] {
        sql.get(self.start..self.end).unwrap_or_default()
    }

    /// Whether the token is this keyword or unquoted name, in any case.
    #[inline]
    pub fn is_word(&self, sql: &[u8], word: &str) -> bool {
        self.kind == TokenKind::Word && self.text(sql).eq_ignore_ascii_case(word.as_bytes())
    }
}

/// Why a statement could not be read. It is then forwarded untouched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScanError {
    #[error("unterminated string, quoted name or comment at byte {0}")]
    Unterminated(usize),
    #[error("malformed token at byte {0}")]
    Malformed(usize),
    /// Postgres may well accept it, but it cannot be carried into a rewritten form.
    #[error("cannot rewrite a statement with {0}")]
    Unsupported(&'static str),
}

/// An element of a list of ids, from just after its comma: digits or a parameter. It is a whole token only if
/// the byte at its end, which exists, is a comma or a bracket.
#[inline]
pub(super) fn plain_element(sql: &[u8], at: usize) -> Option<Token> {
    let start = at + usize::from(*sql.get(at)? == b' ');
    let is_parameter = *sql.get(start)? == b'$';
    let first_digit = start + usize::from(is_parameter);
    let digits =
        sql[first_digit..].iter().position(|byte| !byte.is_ascii_digit()).filter(|&count| count > 0)?;
    let kind = if is_parameter { TokenKind::Parameter } else { TokenKind::Integer };
    Some(Token { kind, start, end: first_digit + digits })
}
