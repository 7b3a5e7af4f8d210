//! What a server sent, kept as bytes so that two conversations compare exactly.

use std::fmt;
use std::ops::Deref;

/// One message from the server.
#[derive(Clone, PartialEq, Eq)]
pub struct Reply {
    pub tag: u8,
    pub body: Vec<u8>,
}

impl Reply {
    /// A field of an ErrorResponse or NoticeResponse, or "" if it has none of that type.
    pub fn field(&self, kind: u8) -> String {
        let found = self.body.split(|&byte| byte == 0).find(|field| field.first() == Some(&kind));
        found.map(|field| String::from_utf8_lossy(&field[1..]).into_owned()).unwrap_or_default()
    }

    pub fn sqlstate(&self) -> String {
        self.field(b'C')
    }

    pub fn message(&self) -> String {
        self.field(b'M')
    }

    /// The zero-terminated strings of a ParameterStatus or CommandComplete.
    pub fn strings(&self) -> Vec<String> {
        let body = self.body.strip_suffix(b"\0").unwrap_or(&self.body);
        body.split(|&byte| byte == 0).map(|text| String::from_utf8_lossy(text).into_owned()).collect()
    }

    /// The values of a DataRow.
    pub fn columns(&self) -> Vec<Option<&[u8]>> {
        let mut rest = &self.body[2..];
        let mut columns = Vec::new();
        while let Some((length, after)) = rest.split_first_chunk() {
            let length = usize::try_from(i32::from_be_bytes(*length)).ok();
            columns.push(length.map(|length| &after[..length]));
            rest = &after[length.unwrap_or(0)..];
        }
        columns
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tag = self.tag as char;
        match self.tag {
            b'E' | b'N' => write!(out, "{tag}({})", self.strings().join(" | ")),
            _ if self.body.is_empty() => write!(out, "{tag}"),
            _ => write!(out, "{tag}({})", self.body[..self.body.len().min(200)].escape_ascii()),
        }
    }
}

/// A run of messages, usually up to a ReadyForQuery.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Replies(pub Vec<Reply>);

impl Deref for Replies {
    type Target = [Reply];

    fn deref(&self) -> &[Reply] {
        &self.0
    }
}

impl Replies {
    /// One letter a message, such as `TDCZ`.
    pub fn tags(&self) -> String {
        self.iter().map(|reply| reply.tag as char).collect()
    }

    pub fn tagged(&self, tag: u8) -> impl Iterator<Item = &Reply> {
        self.iter().filter(move |reply| reply.tag == tag)
    }

    pub fn error(&self) -> Option<&Reply> {
        self.tagged(b'E').next()
    }

    /// The SQLSTATE of the first error, which there must be.
    #[track_caller]
    pub fn sqlstate(&self) -> String {
        self.error().unwrap_or_else(|| panic!("expected an error in {self:?}")).sqlstate()
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.error(), None, "in {self:?}");
        self
    }

    /// Each row as `psql -At` prints it, but with `NULL` for null.
    pub fn rows(&self) -> Vec<String> {
        let text = |column: Option<&[u8]>| String::from_utf8_lossy(column.unwrap_or(b"NULL")).into_owned();
        self.tagged(b'D')
            .map(|row| row.columns().into_iter().map(text).collect::<Vec<_>>().join("|"))
            .collect()
    }

    /// The only row, of replies that hold no error.
    #[track_caller]
    pub fn value(&self) -> String {
        let mut rows = self.rows();
        assert!(self.error().is_none() && rows.len() == 1, "expected one row in {self:?}");
        rows.remove(0)
    }

    /// The transaction status of the last ReadyForQuery: `I`, `T` or `E`.
    pub fn status(&self) -> Option<char> {
        self.tagged(b'Z').last().map(|ready| ready.body[0] as char)
    }
}
