//! Frame boundaries and fields. No I/O.

use bytes::{BufMut, Bytes, BytesMut};
use pgwire::messages::Message;

/// The tag and the length word.
pub const HEADER_LEN: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("invalid message length")]
pub struct BadLength;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub tag: u8,
    /// Of the whole frame, header included.
    pub size: usize,
}

impl Header {
    /// The header at the start of `bytes`, or `None` until all of it has arrived.
    #[inline]
    pub fn peek(bytes: &[u8]) -> Result<Option<Self>, BadLength> {
        let Some(&[tag, a, b, c, d]) = bytes.first_chunk() else { return Ok(None) };
        match i32::from_be_bytes([a, b, c, d]) {
            length @ 4.. => Ok(Some(Self { tag, size: length as usize + 1 })),
            _ => Err(BadLength),
        }
    }

    pub fn put(self, out: &mut BytesMut) {
        out.put_u8(self.tag);
        out.put_u32(u32::try_from(self.size - 1).unwrap_or(u32::MAX));
    }
}

/// One whole frame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    pub tag: u8,
    pub body: Bytes,
}

impl Frame {
    /// Splits the first frame off `buffer`, if it has arrived. One above `max` bytes is an error.
    pub fn take(buffer: &mut BytesMut, max: usize) -> Result<Option<Self>, BadLength> {
        match Header::peek(buffer)? {
            Some(header) if header.size > max => Err(BadLength),
            Some(header) if header.size <= buffer.len() => {
                let body = buffer.split_to(header.size).freeze().split_off(HEADER_LEN);
                Ok(Some(Self { tag: header.tag, body }))
            }
            _ => Ok(None),
        }
    }

    pub fn put(&self, out: &mut BytesMut) {
        put_frame(out, self.tag, |out| out.put_slice(&self.body));
    }
}

/// Appends a frame whose body `fill` writes.
#[inline]
pub fn put_frame(out: &mut BytesMut, tag: u8, fill: impl FnOnce(&mut BytesMut)) {
    let start = out.len() + 1;
    out.put_slice(&[tag, 0, 0, 0, 0]);
    fill(out);
    let length = u32::try_from(out.len() - start).unwrap_or(u32::MAX);
    out[start..start + 4].copy_from_slice(&length.to_be_bytes());
}

/// Appends one of pgwire's messages. One that is too large for its type is left out whole.
pub fn put_message(out: &mut BytesMut, message: &impl Message) {
    let start = out.len();
    if let Err(error) = message.encode(out) {
        tracing::error!(%error, "could not encode a message");
        out.truncate(start);
    }
}

/// Reads a body's fields, and never past its end.
#[derive(Debug, Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(count)?;
        self.0 = rest;
        Some(taken)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn i32(&mut self) -> Option<i32> {
        self.array().map(i32::from_be_bytes)
    }

    /// A zero-terminated string, without the zero.
    #[inline]
    pub fn cstr(&mut self) -> Option<&'a [u8]> {
        let text = self.bytes(memchr::memchr(0, self.0)?)?;
        self.bytes(1)?;
        Some(text)
    }

    /// A length-prefixed value; the inner `None` is SQL's NULL.
    pub fn value(&mut self) -> Option<Option<&'a [u8]>> {
        match self.i32()? {
            -1 => Some(None),
            length => self.bytes(usize::try_from(length).ok()?).map(Some),
        }
    }

    /// A count followed by that many type OIDs.
    pub fn oids(&mut self) -> Option<Vec<u32>> {
        (0..self.u16()?).map(|_| self.u32()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_taken_only_when_whole() {
        let mut whole = BytesMut::new();
        put_frame(&mut whole, b'Q', |out| out.put_slice(b"\xff\0"));
        for cut in 0..whole.len() {
            assert_eq!(Frame::take(&mut BytesMut::from(&whole[..cut]), 100), Ok(None));
        }
        whole.put_u8(b'S');
        let frame = Frame::take(&mut whole, 100).unwrap().unwrap();
        assert_eq!((frame.tag, &frame.body[..], &whole[..]), (b'Q', &b"\xff\0"[..], &b"S"[..]));
    }

    #[test]
    fn impossible_lengths_are_refused() {
        for length in [-1_i32, 0, 3, 101] {
            let mut buffer = BytesMut::from(&b"Q"[..]);
            buffer.put_i32(length);
            assert_eq!(Frame::take(&mut buffer, 100), Err(BadLength));
        }
    }

    #[test]
    fn fields_stop_at_the_end_of_the_body() {
        assert_eq!(Reader(b"no terminator").cstr(), None);
        assert_eq!(Reader(b"\0\0\0\x05abc").value(), None);
        assert_eq!(Reader(b"\xff\xff\xff\xfe").value(), None);
        assert_eq!(Reader(b"\xff\xff\xff\xff").value(), Some(None));
        assert_eq!(Reader(b"\xff\xff\0\0\0\x17").oids(), None);
    }
}
