//! Watches the text of a statement that streams past, for the one call that leaves no other trace.

const CALL: &[u8] = b"set_config";

#[derive(Default)]
pub struct Sniffer {
    /// The end of the last piece, in lower case.
    window: Vec<u8>,
}

impl Sniffer {
    /// Whether `set_config` stands in this piece, or across its start.
    pub fn finds_setting(&mut self, piece: &[u8]) -> bool {
        self.window.extend(piece.iter().map(u8::to_ascii_lowercase));
        let found = memchr::memmem::find(&self.window, CALL).is_some();
        self.window.drain(..self.window.len().saturating_sub(CALL.len() - 1));
        found
    }
}
