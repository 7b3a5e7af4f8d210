//! Respells the locking clauses that sqlparser cannot read, in ways that lowering undoes.

use crate::sql::{Dialect, Lexer};

pub(super) struct Respelt {
    pub sql: String,
    /// FOR NO KEY UPDATE or FOR KEY SHARE lost its first words. A statement with the stronger locks as well
    /// fails the round trip.
    pub weak_locks: bool,
}

/// Also turns `OF a, b` into the one dotted name `a.b`.
pub(super) fn respell_locks(skeleton: &str) -> Respelt {
    let text = skeleton.as_bytes();
    let tokens: Vec<_> = Lexer::new(text, Dialect::default()).map_while(Result::ok).collect();
    let (mut sql, mut weak_locks) = (skeleton.to_owned(), false);
    let is_word = |at: usize, word| tokens.get(at).is_some_and(|token| token.is_word(text, word));
    for start in (0..tokens.len()).filter(|&at| is_word(at, "for")) {
        let mut at = start + 1;
        for word in ["no", "key"] {
            if is_word(at, word) {
                sql.replace_range(tokens[at].start..tokens[at].end, &" ".repeat(word.len()));
                (at, weak_locks) = (at + 1, true);
            }
        }
        if is_word(at + 1, "of") {
            let separators = tokens.iter().skip(at + 3).step_by(2);
            for comma in separators.take_while(|token| token.text(text) == b",") {
                sql.replace_range(comma.start..comma.end, ".");
            }
        }
    }
    Respelt { sql, weak_locks }
}
