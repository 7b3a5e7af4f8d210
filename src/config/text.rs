//! Reads text files as editors on any system save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

/// Far above any real file, and keeps a wrong path such as `/dev/zero` from eating memory.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Line ends are left as they are.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err("it is UTF-32. Save it as UTF-8.".into());
        }
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let valid = &bytes[..error.utf8_error().valid_up_to()];
            let line = 1 + valid.iter().filter(|byte| **byte == b'\n').count();
            format!("line {line} is not UTF-8. Save it as UTF-8.")
        })?,
    };
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    String::from_utf16(&units)
        .ok()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| "it starts as UTF-16 but is not. Save it as UTF-8.".into())
}

/// The file's text, with every line ending in `\n`.
pub fn read_text(path: &Path) -> Result<String, String> {
    let cannot = |why: &dyn std::fmt::Display| format!("cannot read {}: {why}", path.display());
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| cannot(&error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(cannot(&"it is larger than 16 MiB."));
    }
    let text = decode_text(&bytes).map_err(|why| cannot(&why))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
