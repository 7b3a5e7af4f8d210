//! Whether a printed tree says what the skeleton said, by Postgres's own lexical rules.

use crate::sql::{Dialect, Lexer};

/// Tokens that the printer adds or leaves out freely. What parentheses mean is checked while lowering.
const NOISE: &[&str] = &["(", ")", ";", "as", "asc", "inner", "outer"];

/// Without AS before them, Postgres reads these as part of the expression and sqlparser as its alias.
const NEED_AS: &[&str] = &[
    "array",
    "char",
    "character",
    "day",
    "filter",
    "hour",
    "isnull",
    "minute",
    "month",
    "notnull",
    "over",
    "overlaps",
    "precision",
    "second",
    "varying",
    "within",
    "without",
    "year",
];

pub(super) fn same_tokens(skeleton: &str, printed: &str) -> bool {
    essence(skeleton).is_some_and(|expected| Some(expected) == essence(printed))
}

fn essence(sql: &str) -> Option<Vec<String>> {
    let mut tokens = Vec::new();
    for token in Lexer::new(sql.as_bytes(), Dialect::default()) {
        let token = token.ok()?;
        let text = sql.get(token.start..token.end)?;
        tokens.push(if text.contains('"') { text.to_owned() } else { text.to_ascii_lowercase() });
    }
    let tokens: Vec<&str> = tokens.iter().map(String::as_str).collect();
    let (mut kept, mut slices) = (Vec::new(), Vec::new());
    let mut rest = &tokens[..];
    let is_count = |token: &str| token.starts_with(|c: char| c == '$' || c.is_ascii_digit());
    while let Some((&token, after)) = rest.split_first() {
        // LIMIT and OFFSET have several spellings and orders, so their counts are compared apart.
        let (slice, length) = match *rest {
            ["limit", "all", ..] => (None, 2),
            ["limit", count, ..] if is_count(count) => (Some(("limit", count)), 2),
            ["offset", count, "row" | "rows", ..] if is_count(count) => (Some(("offset", count)), 3),
            ["offset", count, ..] if is_count(count) => (Some(("offset", count)), 2),
            ["fetch", "first" | "next", "row" | "rows", "only", ..] => (Some(("limit", "1")), 4),
            ["fetch", "first" | "next", count, "row" | "rows", "only", ..] => (Some(("limit", count)), 5),
            ["fetch", "first" | "next", count, "row" | "rows", "with", "ties", ..] => {
                (Some(("ties", count)), 6)
            }
            _ => {
                let telling = token == "as" && after.first().is_some_and(|next| NEED_AS.contains(next));
                if telling || !NOISE.contains(&token) {
                    kept.push(match token {
                        "!=" => "<>",
                        "some" => "any",
                        other => other,
                    });
                }
                (None, 1)
            }
        };
        slices.extend(slice);
        rest = &rest[length..];
    }
    slices.sort_unstable();
    kept.extend(slices.into_iter().flat_map(<[&str; 2]>::from));
    Some(kept.into_iter().map(str::to_owned).collect())
}
