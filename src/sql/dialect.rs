//! The session settings that change how Postgres splits a statement into tokens.

/// How to read a client's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Dialect {
    /// When off, a backslash escapes the next character in a plain `'…'` string too.
    pub standard_conforming_strings: bool,
    pub encoding: Encoding,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { standard_conforming_strings: true, encoding: Encoding::Utf8 }
    }
}

/// Client encodings, grouped by how long their characters are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Encoding {
    #[default]
    Utf8,
    /// The LATIN, WIN, ISO_8859 and KOI8 families, and SQL_ASCII.
    SingleByte,
    /// EUC_JP, EUC_JIS_2004, EUC_KR, EUC_CN and JOHAB.
    Euc,
    EucTaiwan,
    Mule,
    ShiftJis,
    /// Has multi-byte characters that the server converts to ASCII punctuation.
    ShiftJis2004,
    /// BIG5, GBK and UHC.
    DoubleByte,
    Gb18030,
}

impl Encoding {
    /// Takes a `client_encoding` value. Like Postgres, ignores case and punctuation.
    pub fn from_name(name: &str) -> Self {
        let name: String =
            name.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect();
        match name.as_str() {
            "utf8" | "unicode" => Self::Utf8,
            "eucjp" | "eucjis2004" | "euckr" | "euccn" | "johab" => Self::Euc,
            "euctw" => Self::EucTaiwan,
            "muleinternal" => Self::Mule,
            "sjis" | "shiftjis" | "mskanji" | "win932" | "windows932" => Self::ShiftJis,
            "shiftjis2004" => Self::ShiftJis2004,
            "big5" | "win950" | "windows950" | "gbk" | "win936" | "windows936" | "uhc" | "win949"
            | "windows949" => Self::DoubleByte,
            "gb18030" => Self::Gb18030,
            _ => Self::SingleByte,
        }
    }

    /// Whether a later byte of a character can look like ASCII, a backslash for one.
    pub fn hides_ascii(self) -> bool {
        matches!(self, Self::ShiftJis | Self::ShiftJis2004 | Self::DoubleByte | Self::Gb18030)
    }

    /// The length of the character that `text` starts with: at least 1, and never past the end of a
    /// non-empty `text`.
    pub fn char_len(self, text: &[u8]) -> usize {
        let Some(&lead @ 0x80..) = text.first() else { return 1 };
        let len = match (self, lead) {
            (Self::Utf8, 0xC0..=0xDF) => 2,
            (Self::Utf8, 0xE0..=0xEF) => 3,
            (Self::Utf8, 0xF0..=0xF7) => 4,
            (Self::Mule, 0x81..=0x8D) => 2,
            (Self::Mule, 0x90..=0x9B) => 3,
            (Self::Mule, 0x9C..=0x9D) => 4,
            (Self::Utf8 | Self::SingleByte | Self::Mule, _) => 1,
            (Self::ShiftJis | Self::ShiftJis2004, 0xA1..=0xDF) => 1,
            (Self::EucTaiwan, 0x8E) => 4,
            (Self::Euc | Self::EucTaiwan, 0x8F) => 3,
            (Self::Gb18030, _) if text.get(1).is_some_and(u8::is_ascii_digit) => 4,
            _ => 2,
        };
        len.min(text.len())
    }

    /// Splits `text` into its characters.
    pub fn chars(self, mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || {
            let (character, rest) = text.split_at_checked(self.char_len(text))?;
            text = rest;
            Some(character)
        })
    }
}
