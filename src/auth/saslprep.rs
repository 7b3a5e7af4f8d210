//! SASLprep (RFC 4013) as Postgres applies it.
//!
//! Postgres looks for forbidden characters before it normalizes, and `stringprep::saslprep` looks after.

use std::borrow::Cow;

use stringprep::tables::*;
use unicode_normalization::UnicodeNormalization;

const FORBIDDEN: [fn(char) -> bool; 9] = [
    ascii_control_character,
    non_ascii_control_character,
    private_use,
    non_character_code_point,
    inappropriate_for_plain_text,
    inappropriate_for_canonical_representation,
    change_display_properties_or_deprecated,
    tagging_character,
    unassigned_code_point,
];

/// A password that SASLprep rejects is taken as it is.
pub(super) fn normalize(password: &[u8]) -> Cow<'_, [u8]> {
    str::from_utf8(password).ok().and_then(prepared).map_or(password.into(), |text| text.into_bytes().into())
}

fn prepared(password: &str) -> Option<String> {
    let spaced = password.chars().map(|it| if non_ascii_space_character(it) { ' ' } else { it });
    let mapped: String = spaced.filter(|&it| !commonly_mapped_to_nothing(it)).collect();
    let is_right_to_left =
        mapped.starts_with(bidi_r_or_al) && mapped.ends_with(bidi_r_or_al) && !mapped.contains(bidi_l);
    let is_allowed = !mapped.is_empty()
        && !FORBIDDEN.iter().any(|&class| mapped.contains(class))
        && (is_right_to_left || !mapped.contains(bidi_r_or_al));
    is_allowed.then(|| mapped.nfkc().collect())
}
