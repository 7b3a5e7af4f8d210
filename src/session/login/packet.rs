//! The untagged packets with which a client opens. No I/O.

use bytes::{Buf, Bytes, BytesMut};

use super::options;
use super::refusal::NOT_AUTHORIZED;
use crate::wire::{Fault, Reader, SqlState};

pub const NEWEST_MINOR_VERSION: u16 = 2;

const MAX_NAME: usize = 63;
const MAX_CANCEL_SECRET: usize = 256;

#[derive(Debug, PartialEq)]
pub enum Packet {
    SslRequest,
    GssRequest,
    Cancel { pid: i32, secret: Bytes },
    Startup(Startup),
}

#[derive(Debug, Default, PartialEq)]
pub struct Startup {
    /// Of protocol 3, as the client asked for it.
    pub minor_version: u16,
    pub user: String,
    pub database: String,
    /// The value of `replication`, unless it means no.
    pub replication: Option<Bytes>,
    /// Those from `options` first, since Postgres lets the parameters override them.
    pub settings: Vec<(Bytes, Bytes)>,
    /// The `_pq_.` parameters, none of which the proxy implements.
    pub extensions: Vec<Bytes>,
}

/// Splits the first packet off `buffer`, if it has arrived. One above `max` bytes is refused as soon as
/// its length has.
pub fn take_packet(buffer: &mut BytesMut, max: usize) -> Result<Option<Packet>, Fault> {
    let Some(length) = Reader(buffer).u32().map(|length| length as usize) else { return Ok(None) };
    if length < 8 || length > max {
        let hint =
            format!("pghoist speaks the Postgres protocol, with limits.max_startup_packet = {max} bytes.");
        return Err(violation("invalid length of startup packet").with_hint(hint));
    }
    if buffer.len() < length {
        return Ok(None);
    }
    let (mut header, mut body) = buffer[4..length].split_at(4);
    let packet = match (header.get_u16(), header.get_u16()) {
        (1234, 5678) if (5..=4 + MAX_CANCEL_SECRET).contains(&body.len()) => {
            Packet::Cancel { pid: body.get_i32(), secret: Bytes::copy_from_slice(body) }
        }
        (1234, 5679) if body.is_empty() => Packet::SslRequest,
        (1234, 5680) if body.is_empty() => Packet::GssRequest,
        (1234, 5678..=5680) => return Err(violation("invalid length of startup packet")),
        (3, minor_version) => Packet::Startup(parse_startup(minor_version, body)?),
        (major, minor) => {
            let message = format!(
                "unsupported frontend protocol {major}.{minor}: server supports 3.0 to 3.{NEWEST_MINOR_VERSION}"
            );
            return Err(Fault::fatal(SqlState::FEATURE_NOT_SUPPORTED, message));
        }
    };
    buffer.advance(length);
    Ok(Some(packet))
}

fn parse_startup(minor_version: u16, body: &[u8]) -> Result<Startup, Fault> {
    let bad_layout = || violation("invalid startup packet layout: expected terminator as last byte");
    let mut startup = Startup { minor_version, ..Startup::default() };
    let mut switches: &[u8] = b"";
    let mut reader = Reader(body);
    while reader.0 != b"\0" {
        let name = reader.cstr().filter(|name| !name.is_empty()).ok_or_else(bad_layout)?;
        let value = reader.cstr().ok_or_else(bad_layout)?;
        match name {
            b"user" => startup.user = identifier(value)?,
            b"database" => startup.database = identifier(value)?,
            b"options" => switches = value,
            b"replication" => {
                startup.replication = wants_replication(value)?.then(|| Bytes::copy_from_slice(value))
            }
            _ if name.starts_with(b"_pq_.") => startup.extensions.push(Bytes::copy_from_slice(name)),
            _ => startup.settings.push((Bytes::copy_from_slice(name), Bytes::copy_from_slice(value))),
        }
    }
    if startup.user.is_empty() {
        return Err(Fault::fatal(NOT_AUTHORIZED, "no PostgreSQL user name specified in startup packet"));
    }
    if startup.database.is_empty() {
        startup.database = startup.user.clone();
    }
    startup.settings.splice(..0, options::settings(switches)?);
    Ok(startup)
}

fn identifier(name: &[u8]) -> Result<String, Fault> {
    let name = str::from_utf8(name);
    let name = name
        .map_err(|_| Fault::fatal(NOT_AUTHORIZED, "pghoist takes user and database names only in UTF-8"))?;
    Ok(clip_name(name).into())
}

/// Postgres ignores the rest of a long name. So must we, or one role would have endless names.
pub fn clip_name(name: &str) -> &str {
    (0..=MAX_NAME.min(name.len())).rev().find_map(|end| name.get(..end)).unwrap_or_default()
}

/// `database`, or a Boolean as Postgres reads it: any unambiguous prefix, in any case.
fn wants_replication(value: &[u8]) -> Result<bool, Fault> {
    let lower = value.to_ascii_lowercase();
    let spells = |words: [&str; 4]| {
        !matches!(&lower[..], b"" | b"o") && words.iter().any(|it| it.as_bytes().starts_with(&lower))
    };
    if value == b"database" || spells(["true", "yes", "on", "1"]) {
        return Ok(true);
    }
    if spells(["false", "no", "off", "0"]) {
        return Ok(false);
    }
    let message = [b"invalid value for parameter \"replication\": \"", value, b"\""].concat();
    Err(Fault::fatal(SqlState::INVALID_PARAMETER_VALUE, message))
}

fn violation(message: &str) -> Fault {
    Fault::fatal(SqlState::PROTOCOL_VIOLATION, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(code: u32, body: &[u8]) -> BytesMut {
        [&(body.len() as u32 + 8).to_be_bytes(), &code.to_be_bytes(), body].concat()[..].into()
    }

    fn startup(body: &[u8]) -> Result<Startup, String> {
        match take_packet(&mut packet(3 << 16, body), 1000) {
            Ok(Some(Packet::Startup(startup))) => Ok(startup),
            Ok(other) => panic!("{other:?}"),
            Err(fault) => Err(fault.code().to_string()),
        }
    }

    #[test]
    fn parameters_follow_options_and_keep_their_bytes() {
        let read = startup(b"a\0\xe9\0user\0ann\0options\0-c a=1\0_pq_.x\0\0\0").unwrap();
        assert_eq!(read.settings, [("a".into(), "1".into()), ("a".into(), Bytes::from_static(b"\xe9"))]);
        assert_eq!((read.database.as_str(), &read.extensions[..]), ("ann", &["_pq_.x".into()][..]));
    }

    #[test]
    fn a_packet_is_taken_only_when_whole() {
        let whole = packet(80877102, b"\0\0\0\x07abcd");
        for cut in 0..whole.len() {
            assert_eq!(take_packet(&mut whole[..cut].into(), 1000), Ok(None));
        }
        assert_eq!(
            take_packet(&mut whole.clone(), 1000),
            Ok(Some(Packet::Cancel { pid: 7, secret: "abcd".into() }))
        );
        assert!(take_packet(&mut whole[..4].into(), 15).is_err());
    }

    #[test]
    fn a_broken_layout_is_refused() {
        for body in
            [&b""[..], b"user\0ann\0", b"user\0ann", b"user\0\0", b"user\0ann\0\0\0", b"\0user\0ann\0\0"]
        {
            assert_eq!(startup(body), Err("08P01".into()), "{}", body.escape_ascii());
        }
        assert_eq!(startup(b"\0"), Err("28000".into()));
        assert_eq!(startup(b"user\0\xff\0\0"), Err("28000".into()));
    }

    #[test]
    fn long_names_are_cut_between_characters() {
        assert_eq!(clip_name(&"a".repeat(70)).len(), 63);
        assert_eq!(clip_name(&"é".repeat(70)).len(), 62);
    }

    #[test]
    fn replication_is_a_boolean_or_database() {
        let read = |value: &str| wants_replication(value.as_bytes()).ok();
        assert_eq!(["database", "T", "on", "1"].map(read), [Some(true); 4]);
        assert_eq!(["of", "No", "false", "0"].map(read), [Some(false); 4]);
        assert_eq!(["", "o", "DATABASE", "2"].map(read), [None; 4]);
    }
}
