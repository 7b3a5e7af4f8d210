//! Watches whether Postgres can be reached.

use std::sync::Arc;
use std::time::Duration;

use metrics::{Gauge, describe_gauge, gauge};
use parking_lot::Mutex;

use crate::pool::dial::{Cause, Login};
use crate::session::Service;

const INTERVAL: Duration = Duration::from_secs(1);
/// While all is well and there is no idle backend to ask, only every so many checks open a connection.
const CHECKS_PER_DIAL: u32 = 3;
const PING_LIMIT: Duration = Duration::from_secs(5);

pub struct Health {
    /// `None` while the upstream answers.
    problem: Mutex<Option<String>>,
    up: Gauge,
}

impl Health {
    pub fn new() -> Self {
        describe_gauge!("pghoist_upstream_up", "1 if Postgres answered the last check.");
        Self { problem: Mutex::new(Some("not checked yet".into())), up: gauge!("pghoist_upstream_up") }
    }

    pub fn problem(&self) -> Option<String> {
        self.problem.lock().clone()
    }

    pub async fn watch(&self, service: &Arc<Service>) {
        let mut skipped = 0;
        loop {
            let limit = PING_LIMIT.min(service.config.load().pool.stall_timeout);
            match service.pools.ping(limit).await {
                Some(Ok(())) => self.record(None),
                None if self.problem().is_none() && skipped + 1 < CHECKS_PER_DIAL => skipped += 1,
                _ => {
                    skipped = 0;
                    self.record(dial(service).await);
                }
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }

    fn record(&self, problem: Option<String>) {
        self.up.set(u8::from(problem.is_none()));
        let before = std::mem::replace(&mut *self.problem.lock(), problem.clone());
        match problem {
            _ if before == problem => {}
            Some(problem) => tracing::warn!(?problem, "the upstream is not available"),
            None => tracing::info!("the upstream is available"),
        }
    }
}

/// The connection is closed at once, so that it never stands in the way of a `DROP DATABASE`.
async fn dial(service: &Service) -> Option<String> {
    let (config, dialer) = (service.config.load_full(), service.pools.dialer());
    let login = Login::new(&config.upstream.dbname, &config.upstream.user, dialer.own_credential());
    match dialer.log_in(login).await {
        Ok(dialed) => {
            dialed.close().await;
            None
        }
        // The URL has no password, so clients bring their own.
        Err(error) if error.cause == Cause::PasswordWanted => None,
        // A server that has no room for one more still serves the backends that are open.
        Err(error) if error.cause != Cause::Unreachable && service.pools.usage().open > 0 => None,
        Err(error) => Some(error.fault.message().into_owned()),
    }
}
