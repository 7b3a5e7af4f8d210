//! The `options` startup parameter: a backend's command line, such as `-c search_path=app`.

use bytes::Bytes;

use crate::wire::{Fault, SqlState};

const SYNTAX_ERROR: SqlState = SqlState(*b"42601");

/// The settings that the switches stand for, in order.
pub fn settings(options: &[u8]) -> Result<Vec<(Bytes, Bytes)>, Fault> {
    let mut words = split(options).into_iter();
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let invalid = || {
            let message = [b"invalid command-line argument for server process: ", &word[..]].concat();
            Fault::fatal(SYNTAX_ERROR, message)
                .with_hint("Through pghoist, write each option as -c name=value.")
        };
        let mut argument = |joined: &[u8]| {
            if joined.is_empty() { words.next().ok_or_else(invalid) } else { Ok(joined.to_vec()) }
        };
        settings.push(match &word[..] {
            b"--" if options.trim_ascii_end().ends_with(b"--") => continue,
            b"-e" => ("DateStyle".into(), "euro".into()),
            [b'-', b'S', joined @ ..] => ("work_mem".into(), argument(joined)?.into()),
            [b'-', b'f', joined @ ..] => {
                (planner_switch(&argument(joined)?).ok_or_else(invalid)?.into(), "off".into())
            }
            [b'-', b'c', joined @ ..] => assignment("-c ", &argument(joined)?)?,
            [b'-', b'-', joined @ ..] => assignment("--", joined)?,
            _ => return Err(invalid()),
        });
    }
    Ok(settings)
}

/// White space separates words, and a backslash makes the next byte an ordinary one.
fn split(options: &[u8]) -> Vec<Vec<u8>> {
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    let mut bytes = options.iter();
    while let Some(&byte) = bytes.next() {
        match byte {
            b' ' | b'\t'..=b'\r' => words.extend(word.take()),
            b'\\' => word.get_or_insert_default().extend(bytes.next()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words.extend(word);
    words
}

fn assignment(switch: &str, text: &[u8]) -> Result<(Bytes, Bytes), Fault> {
    let Some(equals) = memchr::memchr(b'=', text) else {
        return Err(Fault::fatal(SYNTAX_ERROR, [switch.as_bytes(), text, b" requires a value"].concat()));
    };
    let name = text[..equals].iter().map(|&byte| if byte == b'-' { b'_' } else { byte });
    Ok((name.collect(), Bytes::copy_from_slice(&text[equals + 1..])))
}

fn planner_switch(letter: &[u8]) -> Option<&'static str> {
    Some(match letter.first()? {
        b's' => "enable_seqscan",
        b'i' => "enable_indexscan",
        b'o' => "enable_indexonlyscan",
        b'b' => "enable_bitmapscan",
        b't' => "enable_tidscan",
        b'n' => "enable_nestloop",
        b'm' => "enable_mergejoin",
        b'h' => "enable_hashjoin",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(options: &str) -> Option<Vec<String>> {
        let text = |(name, value): (Bytes, Bytes)| {
            format!("{}: {}", name.escape_ascii(), String::from_utf8_lossy(&value))
        };
        Some(settings(options.as_bytes()).ok()?.into_iter().map(text).collect())
    }

    #[test]
    fn every_spelling_of_a_setting_is_read() {
        assert_eq!(
            read(" -c a=1\t-cb=x=y --lock-timeout=5 -c c= -c path=p,\\ q\\\\ -e -S 64 -fs --").unwrap(),
            [
                "a: 1",
                "b: x=y",
                "lock_timeout: 5",
                "c: ",
                "path: p, q\\",
                "DateStyle: euro",
                "work_mem: 64",
                "enable_seqscan: off"
            ]
        );
        assert_eq!(read("  "), Some(vec![]));
    }

    #[test]
    fn anything_else_is_refused() {
        for options in ["a=1", "-c", "-c a", "--a", "-- a=1", "-Z", "-fx", "-", "\\"] {
            assert_eq!(read(options), None, "{options}");
        }
    }
}
