//! A line that shows that the demo is still at work.

use std::io::{IsTerminal, Write, stdout};
use std::time::Duration;

use crate::cli::output::{Tone, paint};

const CLEAR_LINE: &str = "\r\x1b[K";

/// On a terminal, shows `label` beside a spinner until `work` is done.
pub async fn with_progress<T>(label: &str, work: impl Future<Output = T>) -> T {
    if !stdout().is_terminal() {
        return work.await;
    }
    let show = |text: &str| drop(write!(stdout(), "{CLEAR_LINE}{text}").and_then(|()| stdout().flush()));
    let mut work = std::pin::pin!(work);
    let mut frames = ['|', '/', '-', '\\'].into_iter().cycle();
    loop {
        show(&paint(Tone::Dim, &format!("{} {label}", frames.next().unwrap_or(' '))));
        if let Ok(outcome) = tokio::time::timeout(Duration::from_millis(150), &mut work).await {
            show("");
            return outcome;
        }
    }
}
