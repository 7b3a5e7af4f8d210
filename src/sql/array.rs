//! Packs many values into one array, for uses in which their order does not matter.
//!
//! An element's text goes to the same input function as the literal or parameter would have. Integers and
//! UUIDs are checked here, so that a bad one gets Postgres's error from the statement as it was sent.

use super::scan::push_decimal;
use super::{Argument, Classes, Scanned, Value, oid, string_value};

pub(super) enum Packed {
    /// The array's text, not yet quoted.
    Literal(Vec<u8>),
    /// A bound value never becomes part of a statement's text.
    Bound(Argument),
}

pub(super) fn pack(
    scanned: &Scanned,
    values: impl Iterator<Item = Value> + Clone,
    element_type: u32,
) -> Option<Packed> {
    let bound = |binary, array: Vec<u8>| {
        Packed::Bound(Argument { type_oid: oid::UNDECLARED, binary, value: Some(array.into()) })
    };
    if !values.clone().any(|value| value.class.contains(Classes::PARAMETER)) {
        return text_array(scanned, values, element_type).map(Packed::Literal);
    }
    match binary_array(scanned, values.clone(), element_type) {
        Some(array) => Some(bound(true, array)),
        None => text_array(scanned, values, element_type).map(|array| bound(false, array)),
    }
}

/// Quotes text so that it reads the same whatever `standard_conforming_strings` is.
pub(super) fn push_literal(sql: &mut Vec<u8>, text: &[u8]) {
    if memchr::memchr(b'\\', text).is_some() {
        sql.push(b'E');
    }
    sql.push(b'\'');
    push_escaped(sql, text, b'\'', |special| special);
    sql.push(b'\'');
}

/// Copies text, with an escape before each backslash and each `quote`.
fn push_escaped(out: &mut Vec<u8>, text: &[u8], quote: u8, escape: impl Fn(u8) -> u8) {
    let mut copied = 0;
    for at in memchr::memchr2_iter(quote, b'\\', text) {
        out.extend_from_slice(&text[copied..at]);
        out.push(escape(text[at]));
        copied = at;
    }
    out.extend_from_slice(&text[copied..]);
}

/// `None` unless every value is NULL or is bound in the binary format of the element type.
fn binary_array(
    scanned: &Scanned,
    values: impl Iterator<Item = Value>,
    element_type: u32,
) -> Option<Vec<u8>> {
    const HEADER: usize = 20;
    let (mut array, mut count, mut has_null) = (vec![0; HEADER], 0_u32, false);
    for value in values {
        count += 1;
        let argument = if value.class == Classes::NULL { None } else { Some(scanned.argument(value)?) };
        let Some((argument, bytes)) =
            argument.and_then(|argument| Some((argument, argument.value.as_ref()?)))
        else {
            has_null = true;
            array.extend((-1_i32).to_be_bytes());
            continue;
        };
        let fits = argument.binary
            && [oid::UNDECLARED, element_type].contains(&argument.type_oid)
            && binary_len(element_type).is_none_or(|len| len == bytes.len());
        array.extend(i32::try_from(bytes.len()).ok().filter(|_| fits)?.to_be_bytes());
        array.extend_from_slice(bytes);
    }
    let header = [1, has_null.into(), element_type, count, 1].map(u32::to_be_bytes);
    array[..HEADER].copy_from_slice(header.as_flattened());
    Some(array)
}

fn binary_len(type_oid: u32) -> Option<usize> {
    match type_oid {
        oid::INT2 => Some(2),
        oid::INT4 => Some(4),
        oid::INT8 => Some(8),
        oid::UUID => Some(16),
        _ => None,
    }
}

fn text_array(scanned: &Scanned, values: impl Iterator<Item = Value>, element_type: u32) -> Option<Vec<u8>> {
    let mut array = vec![b'{'];
    for value in values {
        let text = scanned.text(value);
        match value.class {
            Classes::NULL | Classes::BOOL => array.extend_from_slice(text),
            // Other bases and underscores are errors before Postgres 16, and not all types read them.
            Classes::INT4 | Classes::INT8 | Classes::NUMERIC => {
                if text.iter().any(|byte| *byte > b'9' && !byte.eq_ignore_ascii_case(&b'e')) {
                    return None;
                }
                array.extend_from_slice(text);
            }
            Classes::STRING => {
                push_element(&mut array, &string_value(text, scanned.dialect)?, element_type, scanned)?
            }
            _ => push_argument(&mut array, scanned.argument(value)?, element_type, scanned)?,
        }
        array.push(b',');
    }
    *array.last_mut()? = b'}';
    Some(array)
}

fn push_argument(
    array: &mut Vec<u8>,
    argument: &Argument,
    element_type: u32,
    scanned: &Scanned,
) -> Option<()> {
    let Some(bytes) = &argument.value else {
        array.extend_from_slice(b"NULL");
        return Some(());
    };
    let type_oid = if argument.type_oid == oid::UNDECLARED { element_type } else { argument.type_oid };
    match (type_oid, argument.binary) {
        (oid::INT2 | oid::INT4 | oid::INT8, _) => {
            push_decimal(array, argument.integer_of_type(type_oid)?);
        }
        (oid::TEXT | oid::VARCHAR | oid::BPCHAR, _) | (_, false) => {
            push_element(array, bytes, type_oid, scanned)?
        }
        _ => return None,
    }
    Some(())
}

fn push_element(array: &mut Vec<u8>, text: &[u8], type_oid: u32, scanned: &Scanned) -> Option<()> {
    let decimal = || std::str::from_utf8(text).unwrap_or_default();
    let acceptable = match type_oid {
        oid::INT2 => decimal().parse::<i16>().is_ok(),
        oid::INT4 => decimal().parse::<i32>().is_ok(),
        oid::INT8 => decimal().parse::<i64>().is_ok(),
        oid::UUID => is_uuid(text),
        _ => !scanned.dialect.encoding.hides_ascii() || text.is_ascii(),
    };
    acceptable.then(|| {
        array.push(b'"');
        push_escaped(array, text, b'"', |_| b'\\');
        array.push(b'"');
    })
}

fn is_uuid(text: &[u8]) -> bool {
    let is_hex = |digits: &[u8]| digits.iter().fold(true, |all, digit| all & digit.is_ascii_hexdigit());
    match text.len() {
        32 => is_hex(text),
        36 => {
            [8, 13, 18, 23].iter().all(|&at| text[at] == b'-')
                && [0..8, 9..13, 14..18, 19..23, 24..36].into_iter().all(|group| is_hex(&text[group]))
        }
        _ => false,
    }
}
