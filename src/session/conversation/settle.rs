//! The end of a transaction: learns what it left in the session, and returns the backend.

use std::time::Duration;

use tokio::time::timeout;

use super::Conversation;
use super::traffic::WINDOW;
use crate::pool::{AsideError, CloseReason, Lease, Phase, Pool, connection_lost};
use crate::session::client::End;
use crate::session::effects::Changes;
use crate::session::pins::Pins;
use crate::session::survey::survey;
use crate::wire::Fault;
use crate::wire::backend::Status;

impl Conversation {
    fn is_unpinning(&self) -> bool {
        !self.counted.is_empty() && self.relay.pins().is_empty()
    }

    /// Ends the transaction, unless that takes a wait. Either way no new cancel request reaches the backend.
    pub(super) fn try_settle(&mut self) -> bool {
        self.seat.aim_at(None);
        let is_clear = self.backend.as_ref().is_none_or(|it| it.cancel.is_clear());
        let is_plain = is_clear && self.relay.state.changes.is_none() && !self.is_unpinning();
        if is_plain {
            self.finish_transaction();
        }
        is_plain
    }

    /// Learns what the transaction has left in the session.
    pub(super) async fn settle(&mut self) -> Result<(), End> {
        let limit = self.service.config.load().pool.stall_timeout;
        let Some(mut backend) = self.backend.take() else { return Ok(()) };
        backend.cancel.all_landed().await;
        (backend.phase, backend.status) = (Phase::Ready, Status::Idle);
        let outcome = timeout(limit, self.learn_state(&mut backend)).await;
        self.backend = Some(backend);
        let fault = match outcome {
            Ok(Ok(())) => None,
            Ok(Err(fault)) => Some(fault.into_fatal()),
            Err(_) => Some(connection_lost(&std::io::ErrorKind::TimedOut.into())),
        };
        if let (Some(backend), Some(_)) = (&mut self.backend, &fault) {
            backend.doomed.get_or_insert(CloseReason::Lost);
        }
        // The transaction did end, and the client hears so even if its session cannot go on.
        self.finish_transaction();
        fault.map_or(Ok(()), |fault| Err(End::Fault(fault)))
    }

    async fn learn_state(&mut self, backend: &mut Lease) -> Result<(), Fault> {
        let changes = self.relay.state.changes.take().unwrap_or_default();
        if changes.server_defaults {
            self.service.pools.all().iter().for_each(Pool::retire_backends);
        }
        let mut changes = Changes { server_defaults: false, ..*changes };
        let mut notifications = bytes::BytesMut::new();
        let mut surveyed =
            survey(backend, &mut self.relay.state, &changes, self.pool.user(), &mut notifications).await;
        if surveyed.is_ok() && self.is_unpinning() {
            // SQL's EXECUTE, for one, can change the session unannounced.
            changes = Changes::everything();
            changes.merge(&std::mem::take(&mut self.relay.state.prepared_changes));
            surveyed =
                survey(backend, &mut self.relay.state, &changes, self.pool.user(), &mut notifications).await;
        }
        self.client.link.outbound.extend_from_slice(&notifications);
        let state = &mut self.relay.state;
        match surveyed {
            Ok(()) if backend.has_settings(&state.settings) => Ok(()),
            Ok(()) => backend.apply_settings(&state.settings).await.map_err(AsideError::into_fault),
            Err(AsideError::Lost(fault)) => Err(fault),
            Err(error) => {
                tracing::debug!(code = %error.into_fault().code(), "could not read a session's state");
                state.pins |= Pins::UNKNOWN_STATE;
                state.changes().merge(&changes);
                Ok(())
            }
        }
    }

    /// Returns the backend, unless the client is pinned to it.
    fn finish_transaction(&mut self) {
        let Some(backend) = &mut self.backend else { return };
        self.relay.settled(&backend.parameters, &mut self.client.link.outbound);
        if std::mem::take(&mut self.sent) > WINDOW {
            backend.link.stream.set_user_timeout(Some(self.service.config.load().pool.stall_timeout));
        }
        let was_pinned = !self.counted.is_empty();
        if !self.relay.pins().is_empty() {
            backend.phase = Phase::Busy;
            self.seat.aim_at(Some(backend.cancel.clone()));
        } else if let Some(mut backend) = self.backend.take() {
            (backend.phase, backend.status) = (Phase::Ready, Status::Idle);
            if was_pinned {
                // Whatever was done out of sight while the client had it to itself goes too.
                tokio::spawn(clean(backend, true, self.service.config.load().pool.stall_timeout));
            }
        }
        self.count_pins();
    }
}

/// Ends the transaction and drops the session's state. The pool closes a backend that is not at rest.
pub async fn clean(mut backend: Lease, reset: bool, limit: Duration) {
    let work = async {
        backend.cancel.all_landed().await;
        if backend.status != Status::Idle {
            backend.aside().execute("ROLLBACK").await?;
        }
        if reset { backend.reset().await } else { Ok(()) }
    };
    if !matches!(timeout(limit, work).await, Ok(Ok(()))) {
        backend.doomed.get_or_insert(CloseReason::Abandoned);
    }
}
