//! Postgres tells where its lexer cuts: after words that nothing may follow, any token is a syntax error, and
//! the error quotes that token and gives its position.

use pghoist::internals::sql::{
    Classes, Dialect, Encoding, Lexer, ScanError, SlotId, Token, TokenKind, identifier_name, string_value,
};

use crate::support::{Postgres, Raw, Reply, Version};
use crate::{on_each_version, scanned};

on_each_version!(
    cuts_tokens_where_postgres_does,
    decodes_strings_and_names_as_postgres_does,
    classes_numbers_as_postgres_does
);

const DEAD_END: &[u8] = b"CREATE ACCESS ";
const TEXTS: usize = 700;

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    " ", " ", "\n", "\r", "\t", "\x0c", "'", "'", "''", "'a'", "'\n'", "' -- c\n '", "\\", "\\'", "\\\\", "\"", "\"q\"",
    "\"\"", "e", "E'", "E'\\''", "b'", "B'01'", "x'", "X'1f'", "n'", "N'a'", "u", "U&", "u&'a'", "U&\"a\"", "$", "$$",
    "$a$", "$a1$", "$$x$$", "$1", "$23", "a", "z_9", "_", "--", "/*", "*/", "/* c */", "/*/**/*/", "/", "*", "+", "-",
    "<", ">", "=", "!", "~", "@", "#", "%", "^", "&", "|", "`", "?", "0", "1", "42", ".", "..", "1.5", "e5", "e+", "E-3",
    "0x", "0x1F", "0o7", "0b1", "_0", "1_000", ":", "::", ":=", ",", ";", "(", ")", "[", "]", "{",
];

/// Characters of each encoding; in all but the first, one ends in the byte of a backslash.
const ENCODINGS: &[(&str, &[&[u8]])] = &[
    ("UTF8", &["é".as_bytes(), "表".as_bytes()]),
    ("SJIS", &[b"\x95\x5c", b"\x83\x7c", b"\xb1"]),
    ("BIG5", &[b"\xb3\x5c", b"\xa4\x40"]),
    ("GB18030", &[b"\x95\x5c", b"\x81\x30\x8b\x37"]),
];

async fn cuts_tokens_where_postgres_does(version: Version) {
    let endpoint = Postgres::shared(version).endpoint();
    let mut random = fastrand::Rng::with_seed(7);
    let mut compared = 0;
    for (name, characters) in ENCODINGS {
        for (setting, standard_conforming_strings) in [("on", true), ("off", false)] {
            let dialect = Dialect { standard_conforming_strings, encoding: Encoding::from_name(name) };
            let mut postgres = endpoint
                .raw_with(&[
                    ("client_encoding", name),
                    ("standard_conforming_strings", setting),
                    ("backslash_quote", "on"),
                    ("escape_string_warning", "off"),
                    ("log_min_messages", "fatal"),
                ])
                .await;
            let fragments: Vec<&[u8]> =
                FRAGMENTS.iter().map(|text| text.as_bytes()).chain(characters.repeat(4)).collect();
            for _ in 0..TEXTS {
                let pieces = (0..random.usize(1..9)).map(|_| fragments[random.usize(..fragments.len())]);
                compared +=
                    compare(&mut postgres, version, dialect, &pieces.collect::<Vec<_>>().concat()).await;
            }
        }
    }
    assert!(compared > 10_000, "only {compared} tokens were compared");
}

/// Gives the number of tokens that both cut alike.
async fn compare(postgres: &mut Raw, version: Version, dialect: Dialect, text: &[u8]) -> usize {
    let (mut lexer, mut at, mut compared) = (Lexer::new(text, dialect), 0, 0);
    loop {
        let replies = postgres.query([DEAD_END, &text[at..]].concat()).await;
        let error = replies.error().unwrap();
        let context = format!("`{}` from byte {at} in {dialect:?}: {error:?}", text.escape_ascii());
        let token = match lexer.next() {
            None => {
                assert_eq!(error.message(), "syntax error at end of input", "{context}");
                return compared;
            }
            Some(Err(_)) => {
                // Postgres takes the N of N'…' for a token, and only then reads the string.
                let national = error.message().to_lowercase().ends_with("near \"n\"");
                assert!(national || !error.message().starts_with("syntax error"), "{context}");
                return compared;
            }
            Some(Ok(token)) => token,
        };
        let Some(quoted) = quoted_token(error) else {
            assert!(may_be_refused(token, text, version, error), "{context}");
            return compared;
        };
        let shown = if token.kind == TokenKind::NationalString { 1 } else { token.end - token.start };
        assert_eq!(
            quoted.escape_ascii().to_string(),
            token.text(text)[..shown].escape_ascii().to_string(),
            "{context}"
        );
        let position = DEAD_END.len() + dialect.encoding.chars(&text[at..token.start]).count() + 1;
        assert_eq!(error.field(b'P'), position.to_string(), "{context}");
        (at, compared) = (token.end, compared + 1);
    }
}

fn quoted_token(error: &Reply) -> Option<&[u8]> {
    let mut fields = error.body.split(|&byte| byte == 0);
    fields.find_map(|field| field.strip_prefix(b"Msyntax error at or near \"")?.strip_suffix(b"\""))
}

/// Tokens whose ends the lexer finds, and whose insides it leaves to Postgres to judge.
fn may_be_refused(token: Token, text: &[u8], version: Version, error: &Reply) -> bool {
    let text = token.text(text).to_ascii_lowercase();
    match token.kind {
        TokenKind::Integer | TokenKind::Decimal => {
            version == Version::V15 && text.iter().any(|b| b"_xob".contains(b))
        }
        // After these Postgres reads one token more, looking for UESCAPE.
        TokenKind::String | TokenKind::UnicodeName if text.starts_with(b"u&") => true,
        TokenKind::String => text.contains(&b'\\') && error.message().starts_with("invalid"),
        _ => false,
    }
}

async fn decodes_strings_and_names_as_postgres_does(version: Version) {
    let mut postgres = Postgres::shared(version).endpoint().raw().await;
    let standard = [
        "''",
        "'it''s'",
        r"'a\'",
        "'a''''b'",
        "'a' -- c\n  'b'\r'''c'",
        r"E'\'\\\b\f\n\r\t\q\101\x41\x4g\xg\é'",
        "e'a\\n'\n'\\t'",
        r"E'\u00e9\U0001F600\ud83d\ude00'",
        r"U&'\0061\+01F600\\\d83d\de00'''",
        "$$'a\\$$",
        "$é1$ $a$ $é$$é1$",
    ];
    for (setting, literals) in [("on", &standard[..]), ("off", &[r"'a\'b\\\101'''"])] {
        postgres.execute(&format!("SET standard_conforming_strings = {setting}")).await;
        let dialect = Dialect { standard_conforming_strings: setting == "on", ..Dialect::default() };
        for literal in literals {
            let decoded = string_value(literal.as_bytes(), dialect).unwrap_or_else(|| panic!("{literal}"));
            assert_eq!(String::from_utf8_lossy(&decoded), postgres.value(&format!("SELECT {literal}")).await);
        }
    }
    for name in ["MiXed_É$1", r#""a""""B""""#, r#"U&"\0041""""#, &"é".repeat(40)] {
        let token = Lexer::new(name.as_bytes(), Dialect::default()).next().unwrap().unwrap();
        let replies = postgres.execute(&format!("SELECT 1 AS {name}")).await;
        let described = replies.tagged(b'T').next().unwrap().body[2..].split(|&byte| byte == 0).next();
        assert_eq!(identifier_name(token.kind, name.as_bytes(), Dialect::default()).as_deref(), described);
    }
}

#[test]
fn does_not_guess_at_doubtful_escapes() {
    for literal in [r"E'\0'", r"E'\xff'", r"E'\v'", r"E'\u12'", r"E'\ud83d'", r"U&'\zzzz'", r"E'\U00110000'"]
    {
        assert_eq!(string_value(literal.as_bytes(), Dialect::default()), None, "{literal}");
    }
}

async fn classes_numbers_as_postgres_does(version: Version) {
    let mut postgres = Postgres::shared(version).endpoint().raw().await;
    let always = "0 2147483647 2147483648 -2147483648 -2147483649 9223372036854775807 9223372036854775808 \
                  -9223372036854775808 -9223372036854775809 00000000000000000000001 1. .5 1e3";
    let since_16 = "0x7FFFFFFF 0x80000000 -0x80000000 0xFFFFFFFFFFFFFFFF 0b11 0o17 2_147_483_648 1_0.0_1";
    for number in always.split(' ').chain(since_16.split(' ').filter(|_| version != Version::V15)) {
        let sql = format!("SELECT pg_typeof({number})");
        let expected = match postgres.value(&sql).await.as_str() {
            "integer" => Classes::INT4,
            "bigint" => Classes::INT8,
            _ => Classes::NUMERIC,
        };
        assert_eq!(scanned(&sql, Vec::new()).slot(SlotId(1)).unwrap().classes, expected, "{number}");
    }
}

#[test]
fn says_where_it_gave_up() {
    let last = |sql: &str| Lexer::new(sql.as_bytes(), Dialect::default()).last().unwrap();
    assert_eq!(last("a 'b"), Err(ScanError::Unterminated(2)));
    assert_eq!(last("a /* /* */"), Err(ScanError::Unterminated(2)));
    assert_eq!(last("a 1b c"), Err(ScanError::Malformed(2)));
    assert_eq!(last(&"<".repeat(64)), Err(ScanError::Malformed(0)));
}
