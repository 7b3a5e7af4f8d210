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

/// Those of up to eight letters.
const SPELLINGS: &[(Keyword, &[&str])] = &[
    (Keyword::In, &["in"]),
    (Keyword::Array, &["array"]),
    (Keyword::Values, &["values"]),
    (Keyword::Or, &["or"]),
    (Keyword::Case, &["case"]),
    (Keyword::When, &["when"]),
    (Keyword::Then, &["then"]),
    (Keyword::Else, &["else"]),
    (Keyword::End, &["end"]),
    (Keyword::Is, &["is"]),
    (Keyword::Not, &["not"]),
    (Keyword::Distinct, &["distinct"]),
    (Keyword::Null, &["null"]),
    (Keyword::Boolean, &["true", "false"]),
    (Keyword::From, &["from"]),
    (Keyword::Query, &["select", "table"]),
    (Keyword::Condition, &["where", "on", "having"]),
    (Keyword::Side, &["left", "right"]),
    (
        Keyword::Clause,
        &["order", "group", "limit", "offset", "fetch", "for", "window", "union", "except", "as"],
    ),
    (Keyword::Clause, &["join", "inner", "full", "cross", "natural", "asc", "desc", "into", "do", "using"]),
];

/// Any odd number that gives each spelling a place of its own. The build fails if it does not.
const MULTIPLIER: u64 = 0x11F1_0C60_A992_1B69;

/// Every word of every statement is looked up, and a `match` mispredicts on most of them.
static TABLE: [(u64, Keyword); 128] = {
    let mut table = [(0, Keyword::None); 128];
    let mut rest = SPELLINGS;
    while let [(keyword, words), others @ ..] = rest {
        let mut words = *words;
        while let [word, later @ ..] = words {
            let mut bytes = [0; 8];
            bytes.split_at_mut(word.len()).0.copy_from_slice(word.as_bytes());
            let head = u64::from_le_bytes(bytes);
            assert!(table[place(head)].0 == 0, "two keywords share a place: choose another MULTIPLIER");
            table[place(head)] = (head, *keyword);
            words = later;
        }
        rest = others;
    }
    table
};

const fn place(head: u64) -> usize {
    (head.wrapping_mul(MULTIPLIER) >> 57) as usize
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
        let head = folded_head(word);
        let (spelling, keyword) = TABLE[place(head)];
        if spelling == head { keyword } else { Self::None }
    }

    /// For a set of keywords in one number.
    pub(super) const fn bit(self) -> u32 {
        1 << self as u32
    }

    /// Whether this keyword is a value, given the one before it: `IS NULL` and `IS NOT TRUE` are tests.
    #[inline]
    pub(super) fn is_value_after(self, previous: Self) -> bool {
        matches!(self, Self::Null | Self::Boolean) && !matches!(previous, Self::Is | Self::Not)
    }
}
