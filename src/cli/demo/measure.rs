//! Runs a case both ways, and compares the times and the answers.

use std::time::{Duration, Instant};

use super::cases::Case;
use crate::config::Config;
use crate::pool::dial::Dialer;
use crate::pool::{Answer, Backend};
use crate::wire::backend::rows_in_tag;

/// Uncounted runs through the proxy, in which it tries the forms.
pub const WARM_UP: usize = 6;
pub const RUNS: usize = 3;
/// A quick statement runs more often, since one stall would be most of its time.
const LEAST_TIME: Duration = Duration::from_millis(500);

pub struct Client(Backend);

impl Client {
    pub async fn connect(url: &str) -> Result<Self, String> {
        let config = Config::new(url.parse()?);
        let (dialer, upstream) = (Dialer::new(&config).map_err(|error| error.to_string())?, &config.upstream);
        let dialed = dialer.dial(&upstream.dbname, &upstream.user, dialer.own_credential(), &[]).await;
        dialed.map(|dialed| Self(Backend::new(dialed))).map_err(|fault| fault.to_string())
    }

    /// The answer to the last statement in `sql`.
    pub async fn execute(&mut self, sql: &str) -> Result<Answer, String> {
        let answers =
            self.0.aside().execute(sql).await.map_err(|error| format!("a statement failed: {error}"))?;
        Ok(answers.into_iter().last().unwrap_or_default())
    }

    async fn run(&mut self, case: &Case) -> Result<(Duration, Answer), String> {
        if case.effect.is_some() {
            self.execute("BEGIN").await?;
        }
        let start = Instant::now();
        let mut answer = self.execute(&case.sql).await?;
        let elapsed = start.elapsed();
        if let Some(effect) = case.effect {
            answer.rows = self.execute(effect).await?.rows;
            self.execute("ROLLBACK").await?;
        }
        if !case.ordered {
            answer.rows.sort();
        }
        Ok((elapsed, answer))
    }
}

pub struct Comparison {
    pub direct: Duration,
    pub proxied: Duration,
    pub rows: u64,
    /// Every run, the warm-up included, gave the same rows and command tag.
    pub same: bool,
}

pub async fn compare(case: &Case, direct: &mut Client, proxied: &mut Client) -> Result<Comparison, String> {
    let mut answers = Vec::new();
    for _ in 0..WARM_UP {
        answers.push(proxied.run(case).await?.1);
    }
    let mut times = [Vec::new(), Vec::new()];
    let start = Instant::now();
    while times[0].len() < RUNS || start.elapsed() < LEAST_TIME {
        for (client, times) in [&mut *direct, &mut *proxied].into_iter().zip(&mut times) {
            let (elapsed, answer) = client.run(case).await?;
            times.push(elapsed);
            answers.push(answer);
        }
    }
    let [direct, proxied] = times.map(|mut times| {
        times.sort();
        times[times.len() / 2]
    });
    let rows = answers.first().map_or(0, |answer| rows_in_tag(answer.tag.as_bytes()));
    Ok(Comparison { direct, proxied, rows, same: answers.windows(2).all(|pair| pair[0] == pair[1]) })
}
