//! Standard output for people.

use std::io::IsTerminal;

/// As `println!`, but a reader that has gone away, such as `head`, is no cause to panic.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}
pub(super) use say;

#[derive(Clone, Copy)]
pub enum Tone {
    Dim = 2,
    Bad = 31,
    Good = 32,
    Caution = 33,
}

/// Colours text, if a terminal will show it.
pub fn paint(tone: Tone, text: &str) -> String {
    if std::io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none() {
        format!("\x1b[{}m{text}\x1b[0m", tone as u8)
    } else {
        text.into()
    }
}
