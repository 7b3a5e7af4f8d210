//! Leads from a place in a rewritten statement back to the client's text.

use bytes::Bytes;

use super::{Encoding, Value};

/// Bytes of the client's that stand in the text that was sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Splice {
    sent: u32,
    client: u32,
    len: u32,
}

impl Splice {
    pub fn copy(sent: usize, value: Value) -> Self {
        Self { sent: sent.try_into().unwrap_or(u32::MAX), client: value.start, len: value.end - value.start }
    }

    /// Only the start corresponds: the value was written anew.
    pub fn point(sent: usize, value: Value) -> Self {
        Self { len: 1, ..Self::copy(sent, value) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Positions {
    sent: Bytes,
    client: Bytes,
    encoding: Encoding,
    splices: Vec<Splice>,
}

impl Positions {
    pub(super) fn new(sent: Bytes, client: Bytes, encoding: Encoding, splices: Vec<Splice>) -> Self {
        Self { sent, client, encoding, splices }
    }

    /// Translates the position in an error, which counts characters from 1. `None` when it points at text
    /// that pghoist wrote. A position in a packed array leads to the first of its values.
    pub fn to_client(&self, position: usize) -> Option<usize> {
        let offset: usize =
            self.encoding.chars(&self.sent).take(position.checked_sub(1)?).map(<[u8]>::len).sum();
        let after = self.splices.partition_point(|splice| splice.sent as usize <= offset);
        let splice = self.splices.get(after.checked_sub(1)?)?;
        let within = Some(offset - splice.sent as usize).filter(|&within| within < splice.len as usize)?;
        Some(self.encoding.chars(self.client.get(..splice.client as usize + within)?).count() + 1)
    }
}
