//! The exact value of a plain decimal number, so that two of a statement's values can be compared.

use crate::sql::{Classes, Scanned, SlotId, oid};

const SCALE: usize = 18;

/// The slot's value times 10^18, if it is outside runs and is an integer or digits around a point.
pub fn scaled_value(scanned: &Scanned, id: SlotId) -> Option<i128> {
    if let Some(integer) = scanned.integer(id) {
        return Some(i128::from(integer) * 10_i128.pow(SCALE as u32));
    }
    let value = *scanned.slot(id).filter(|slot| slot.run.is_none())?.values.first()?;
    match scanned.argument(value) {
        Some(argument) if argument.type_oid == oid::NUMERIC && !argument.binary => {
            scaled(argument.value.as_deref()?)
        }
        None if value.class == Classes::NUMERIC => scaled(scanned.text(value)),
        _ => scaled(&scanned.string(id)?),
    }
}

fn scaled(text: &[u8]) -> Option<i128> {
    let text = std::str::from_utf8(text).ok()?;
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let is_digits = |part: &str| part.len() <= SCALE && part.bytes().all(|byte| byte.is_ascii_digit());
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    let is_plain = !digits.is_empty() && is_digits(digits) && is_digits(fraction);
    is_plain.then(|| format!("{whole}{fraction:0<SCALE$}").parse().ok())?
}

#[cfg(test)]
mod tests {
    use super::scaled;

    #[test]
    fn compares_by_value() {
        assert_eq!(scaled(b"1"), Some(1_000_000_000_000_000_000));
        assert_eq!(scaled(b"01.00"), scaled(b"1"));
        assert_eq!(scaled(b"-0.5"), Some(-500_000_000_000_000_000));
        assert!(scaled(b"9.99") < scaled(b"10"));
    }

    #[test]
    fn reads_nothing_else() {
        for text in ["", "-", ".", "1e3", "NaN", " 1", "1.-1", "1.2.3", "1_000", "0.0000000000000000001"] {
            assert_eq!(scaled(text.as_bytes()), None, "{text}");
        }
    }
}
