//! The few keywords that the scanner must know to find lists without parsing.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Keyword {
    /// Any other word, and every token that is not a word.
    None,
    In,
    Array,
    Values,
    Or,
    Case,
    When,
    Then,
    Else,
    End,
    Is,
    Not,
    Distinct,
    Null,
    Boolean,
    From,
    /// `SELECT` and `TABLE`.
    Query,
    /// `WHERE`, `ON` and `HAVING`: a condition follows.
    Condition,
    /// `LEFT` and `RIGHT`: a join, or a function.
    Side,
    /// A reserved word that ends the expression before it.
    Clause,
    /// No word: the one lexeme that stands for a long list of plain integers or parameters.
    PlainList,
}

/// The first eight bytes of a word, ASCII letters in lower case, as one number.
#[inline]
pub(super) fn folded_head(word: &[u8]) -> u64 {
    let bytes = head(word);
    // Sets the lower-case bit in ASCII bytes. Digits and `$` have it already, and `_` turns into DEL.
    let mask = (!bytes & 0x8080_8080_8080_8080) >> 2;
    bytes | (mask & u64::MAX.checked_shr(64 - 8 * word.len().min(8) as u32).unwrap_or(0))
}

/// The first eight bytes as one number, padded with zeros.
#[inline]
pub(super) fn head(text: &[u8]) -> u64 {
    if let Some(bytes) = text.first_chunk() {
        u64::from_le_bytes(*bytes)
    } else if let (Some(low), Some(high)) = (text.first_chunk(), text.last_chunk()) {
        u64::from(u32::from_le_bytes(*low)) | u64::from(u32::from_le_bytes(*high)) << (8 * (text.len() - 4))
    } else {
        text.iter().rev().fold(0, |bytes, &byte| bytes << 8 | u64::from(byte))
    }
}

impl Keyword {
    #[inline]
    pub(super) fn of(word: &[u8]) -> Self {
        if word.len() > 8 {
            let ends = word.eq_ignore_ascii_case(b"returning") || word.eq_ignore_ascii_case(b"intersect");
            return if ends { Self::Clause } else { Self::None };
        }
        match &folded_head(word).to_le_bytes()[..word.len()] {
            b"in" => Self::In,
            b"array" => Self::Array,
            b"values" => Self::Values,
            b"or" => Self::Or,
            b"case" => Self::Case,
            b"when" => Self::When,
            b"then" => Self::Then,
            b"else" => Self::Else,
            b"end" => Self::End,
            b"is" => Self::Is,
            b"not" => Self::Not,
            b"distinct" => Self::Distinct,
            b"null" => Self::Null,
            b"true" | b"false" => Self::Boolean,
            b"from" => Self::From,
            b"select" | b"table" => Self::Query,
            b"where" | b"on" | b"having" => Self::Condition,
            b"left" | b"right" => Self::Side,
            b"order" | b"group" | b"limit" | b"offset" | b"fetch" | b"for" | b"window" | b"union"
            | b"except" | b"as" | b"join" | b"inner" | b"full" | b"cross" | b"natural" | b"asc" | b"desc"
            | b"into" | b"do" | b"using" => Self::Clause,
            _ => Self::None,
        }
    }

    /// Whether this keyword is a value, given the one before it: `IS NULL` and `IS NOT TRUE` are tests.
    #[inline]
    pub(super) fn is_value_after(self, previous: Self) -> bool {
        matches!(self, Self::Null | Self::Boolean) && !matches!(previous, Self::Is | Self::Not)
    }
}
