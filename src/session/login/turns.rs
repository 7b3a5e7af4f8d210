//! Bounds the connections that logins open to Postgres.

use std::hash::{BuildHasher, Hash, RandomState};
use std::time::Instant;

use tokio::sync::Mutex;

use crate::pool::dial::{Cause, DialError};

const LANES: usize = 4;

/// A few queues. Work with the same key shares one, so a crowd of logins waits for its first member's
/// answer, and a made-up key leaves nothing behind.
#[derive(Default)]
pub struct Turns {
    /// Each remembers for which key, and when, Postgres was last found unreachable.
    lanes: [Mutex<Option<(u64, Instant, DialError)>>; LANES],
    hasher: RandomState,
}

impl Turns {
    pub async fn take<T>(
        &self,
        key: impl Hash,
        work: impl Future<Output = Result<T, DialError>>,
    ) -> Result<T, DialError> {
        let arrived = Instant::now();
        let key = self.hasher.hash_one(key);
        let mut lane = self.lanes[key as usize % LANES].lock().await;
        // Otherwise each would wait out a connect time-out of its own, and never learn the cause.
        if let Some((same, found, error)) = &*lane
            && *same == key
            && *found > arrived
        {
            return Err(error.clone());
        }
        let outcome = work.await;
        if let Err(error) = &outcome
            && error.cause == Cause::Unreachable
        {
            *lane = Some((key, Instant::now(), error.clone()));
        }
        outcome
    }
}
