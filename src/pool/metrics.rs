//! The pools' metrics.

use metrics::{Counter, Gauge, Histogram, counter, gauge, histogram};
use metrics::{describe_counter, describe_gauge, describe_histogram};

use super::ledger::Usage;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CloseReason {
    Idle,
    Lifetime,
    /// The server or the network ended it.
    Lost,
    /// A client left it in a state that cannot be undone.
    Abandoned,
    /// Its place was needed.
    Evicted,
    /// Its database, role or host is no longer what it was.
    Outdated,
}

const CLOSE_REASONS: [&str; 6] = ["idle", "lifetime", "lost", "abandoned", "evicted", "outdated"];

pub struct Metrics {
    idle: Gauge,
    active: Gauge,
    limit: Gauge,
    waiting: Gauge,
    closed: [Counter; 6],
    pub opened: Counter,
    pub timeouts: Counter,
    pub wait: Histogram,
}

impl Metrics {
    pub fn new() -> Self {
        describe_gauge!("pghoist_backends", "Connections to Postgres, by state.");
        describe_gauge!("pghoist_backends_limit", "The cap on connections to Postgres over all pools.");
        describe_gauge!("pghoist_clients_waiting", "Clients that are waiting for a backend.");
        describe_counter!("pghoist_backends_opened_total", "Connections to Postgres that joined a pool.");
        describe_counter!("pghoist_backends_closed_total", "Connections to Postgres closed, by reason.");
        describe_counter!("pghoist_pool_timeouts_total", "Waits for a backend that ran out of time.");
        describe_histogram!("pghoist_pool_wait_seconds", "Waits for a backend, when none was idle.");
        Self {
            idle: gauge!("pghoist_backends", "state" => "idle"),
            active: gauge!("pghoist_backends", "state" => "active"),
            limit: gauge!("pghoist_backends_limit"),
            waiting: gauge!("pghoist_clients_waiting"),
            closed: CLOSE_REASONS.map(|reason| counter!("pghoist_backends_closed_total", "reason" => reason)),
            opened: counter!("pghoist_backends_opened_total"),
            timeouts: counter!("pghoist_pool_timeouts_total"),
            wait: histogram!("pghoist_pool_wait_seconds"),
        }
    }

    pub fn show(&self, total: Usage) {
        self.idle.set(total.idle as f64);
        self.active.set((total.open - total.idle) as f64);
        self.limit.set(total.size as f64);
        self.waiting.set(total.waiting as f64);
    }

    pub fn closed(&self, reason: CloseReason) {
        tracing::debug!(reason = CLOSE_REASONS[reason as usize], "closing a backend");
        self.closed[reason as usize].increment(1);
    }
}
