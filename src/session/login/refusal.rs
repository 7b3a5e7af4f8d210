//! Logins that failed: what the client is told, and what the log and the metrics are.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use metrics::{counter, describe_counter};

use crate::wire::{Fault, SqlState};

pub const WRONG_PASSWORD: SqlState = SqlState(*b"28P01");
pub const NOT_AUTHORIZED: SqlState = SqlState(*b"28000");

const FAILURES: &str = "pghoist_login_failures_total";

#[derive(Clone, Copy)]
pub enum Reason {
    Password,
    Protocol,
    Timeout,
    Tls,
    Upstream,
}

impl Reason {
    const LABELS: [&str; 5] = ["password", "protocol", "timeout", "tls", "upstream"];
}

pub struct Refusal {
    /// Absent where this is no failure of the login.
    reason: Option<Reason>,
    /// Absent where the client cannot hear it.
    pub fault: Option<Fault>,
    /// For the log only.
    detail: Option<String>,
}

impl Refusal {
    pub fn new(reason: Reason, fault: Fault) -> Self {
        Self { reason: Some(reason), fault: Some(fault), detail: None }
    }

    pub fn uncounted(fault: Fault) -> Self {
        Self { reason: None, fault: Some(fault), detail: None }
    }

    /// Port checks do this, and so does psql before it prompts for a password.
    pub fn left() -> Self {
        Self { reason: None, fault: None, detail: None }
    }

    /// The one answer for a wrong password and for a user who does not exist.
    pub fn wrong_password(user: &str) -> Self {
        let message = format!("password authentication failed for user \"{user}\"");
        Self::new(Reason::Password, Fault::fatal(WRONG_PASSWORD, message))
    }

    pub fn protocol(message: impl Into<Vec<u8>>) -> Self {
        Self::new(Reason::Protocol, Fault::fatal(SqlState::PROTOCOL_VIOLATION, message))
    }

    pub fn handshake(error: io::Error) -> Self {
        Self {
            reason: Some(Reason::Tls),
            fault: None,
            detail: Some(format!("the TLS handshake failed: {error}")),
        }
    }

    pub fn too_slow(limit: Duration) -> Self {
        let message = format!(
            "the login took longer than pghoist's limits.login_timeout of {}",
            humantime::format_duration(limit)
        );
        Self::new(Reason::Timeout, Fault::fatal(SqlState::QUERY_CANCELED, message))
    }

    pub fn because(self, detail: &str) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => Self::protocol(error.to_string()),
            _ => Self::left(),
        }
    }
}

pub struct Failures([metrics::Counter; Reason::LABELS.len()]);

impl Failures {
    pub fn register() -> Self {
        describe_counter!(FAILURES, "Logins that failed, by reason.");
        Self(Reason::LABELS.map(|reason| counter!(FAILURES, "reason" => reason)))
    }

    pub fn report(&self, refusal: &Refusal, peer: Option<SocketAddr>) {
        let Some(reason) = refusal.reason else { return };
        self.0[reason as usize].increment(1);
        let error = refusal.fault.as_ref().map(Fault::message);
        tracing::warn!(
            client = peer.map(tracing::field::display),
            reason = Reason::LABELS[reason as usize],
            error = error.as_deref(),
            detail = refusal.detail.as_deref(),
            "login failed"
        );
    }
}
