//! Drives one client's relay: moves its bytes, and meets its needs.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::time::{Sleep, sleep, timeout};

use super::client::{Client, End};
use super::effects::{Changes, Study};
use super::pins::Pins;
use super::relay::{HIGH_WATER, Need, Relay, Side};
use super::roster::Seat;
use super::service::{Service, shutting_down};
use super::survey::survey;
use crate::pool::{AsideError, CloseReason, Lease, Phase, Pool, connection_lost};
use crate::wire::backend::Status;
use crate::wire::{Fault, SqlState};

/// With more than this sent in one transaction, a backend that is merely busy may close its TCP window.
const WINDOW: usize = 32 * 1024;
/// Long enough for a client that means to execute what it has prepared to do so on the same backend.
const SYNC_PATIENCE: Duration = Duration::from_millis(50);

pub struct Conversation {
    service: Arc<Service>,
    pool: Arc<Pool>,
    seat: Seat,
    client: Client,
    relay: Relay,
    backend: Option<Lease>,
    /// The pins that the metrics know of.
    counted: Pins,
    /// Since when replies are left unread, because the client has not taken the earlier ones.
    stalled_since: Option<Instant>,
    sync_due: Option<Pin<Box<Sleep>>>,
    /// Bytes given to the backend in this transaction.
    sent: usize,
}

impl Conversation {
    pub fn new(service: Arc<Service>, pool: Arc<Pool>, seat: Seat, client: Client, relay: Relay) -> Self {
        Self {
            service,
            pool,
            seat,
            client,
            relay,
            backend: None,
            counted: Pins::empty(),
            stalled_since: None,
            sync_due: None,
            sent: 0,
        }
    }

    pub async fn run(mut self: Box<Self>) {
        let end = loop {
            // The rarer futures are boxed, so that an idle client does not carry their state.
            let step = match poll_fn(|cx| self.poll_need(cx)).await {
                Ok(Need::Traffic) => Ok(()),
                Ok(Need::Backend) => match self.pool.try_acquire(&self.relay.state.settings) {
                    Some(lease) => {
                        self.attach(lease);
                        Ok(())
                    }
                    None => Box::pin(self.wait_for_backend()).await,
                },
                Ok(Need::Settle) if self.has_nothing_to_settle() => {
                    self.finish_transaction();
                    Ok(())
                }
                Ok(Need::Settle) => Box::pin(self.settle()).await,
                Ok(Need::Decision) => Box::pin(self.decide()).await,
                Ok(Need::Study(sql)) => Box::pin(self.study(sql)).await,
                Ok(Need::Terminate) => Err(End::Left),
                Ok(Need::Fatal(fault)) => Err(End::Fault(fault)),
                Err(end) => Err(end),
            };
            if let Err(end) = step {
                break end;
            }
        };
        Box::pin(self.end(end)).await;
    }

    /// Moves bytes until the relay needs something else.
    fn poll_need(&mut self, cx: &mut Context<'_>) -> Poll<Result<Need, End>> {
        loop {
            let config = &self.service.config;
            let link = &mut self.client.link;
            let side = Side { inbound: &mut link.inbound, outbound: &mut link.outbound };
            let need = self.relay.advance(side, self.backend.as_deref_mut().map(Into::into));
            if need != Need::Traffic {
                return Poll::Ready(Ok(need));
            }
            let was_full = |length: usize| length >= HIGH_WATER;
            let mut moved = was_full(self.client.link.outbound.len());
            self.client.write(cx, || config.load().pool.client_write_timeout)?;
            let client_is_behind = was_full(self.client.link.outbound.len());
            moved &= !client_is_behind;

            if let Some(backend) = &mut self.backend {
                let link = &mut backend.link;
                let queued = link.outbound.len();
                if self.sent <= WINDOW && self.sent + queued > WINDOW {
                    set_user_timeout(link, None);
                }
                self.sent = self.sent.saturating_add(queued);
                // A failed write shows as a failed read, after the server's last words.
                if let Poll::Ready(Err(_)) = link.poll_flush(cx) {
                    link.outbound.clear();
                }
                moved |= was_full(queued) && !was_full(link.outbound.len());
                if client_is_behind {
                    self.stalled_since.get_or_insert_with(Instant::now);
                } else {
                    if let Some(since) = self.stalled_since.take() {
                        self.relay.note_stall(since.elapsed());
                    }
                    match link.poll_fill(cx) {
                        Poll::Ready(Ok(())) => continue,
                        Poll::Ready(Err(cause)) => {
                            backend.doomed = Some(CloseReason::Lost);
                            return Poll::Ready(Err(End::Fault(connection_lost(&cause))));
                        }
                        Poll::Pending => {}
                    }
                }
            }
            moved |= self.client.read(cx, self.relay.is_starved(), || config.load().pool.stall_timeout)?;
            if moved {
                continue;
            }
            if self.sync_if_overdue(cx) {
                continue;
            }
            let all_served = !self.relay.awaits_backend()
                || self.relay.awaits_client() && self.client.link.inbound.is_empty();
            if self.client.has_closed() && all_served && !client_is_behind {
                return Poll::Ready(Err(End::Left));
            }
            let idle = self.relay.is_idle() && self.client.link.inbound.is_empty();
            if self.service.is_draining() && (idle || self.service.is_halted()) {
                return Poll::Ready(Err(End::Fault(shutting_down())));
            }
            if idle {
                self.client.link.shrink();
            }
            return Poll::Pending;
        }
    }

    /// asyncpg's `prepare` sends no Sync, and the client may stay idle for long after it.
    fn sync_if_overdue(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(backend) = self.backend.as_mut().filter(|_| self.relay.awaits_mere_sync()) else {
            self.sync_due = None;
            return false;
        };
        let overdue =
            self.sync_due.get_or_insert_with(|| Box::pin(sleep(SYNC_PATIENCE))).as_mut().poll(cx).is_ready();
        if overdue {
            self.relay.sync_unasked(&mut backend.link.outbound);
        }
        overdue
    }

    fn attach(&mut self, mut lease: Lease) {
        // Until it is settled, so that no way out of this task can hand it on.
        lease.phase = Phase::Busy;
        self.seat.aim_at(Some(lease.cancel.clone()));
        self.relay.attach(&lease.parameters, &mut self.client.link.outbound);
        self.backend = Some(lease);
        self.count_pins();
    }

    async fn wait_for_backend(&mut self) -> Result<(), End> {
        let (config, seat) = (self.service.config.load_full(), &self.seat);
        seat.take_cancel();
        let cancel = poll_fn(|_| if seat.take_cancel() { Poll::Ready(cancelled()) } else { Poll::Pending });
        let wait = async {
            tokio::select! {
                biased;
                fault = cancel => Err(fault),
                lease = self.pool.acquire(&self.relay.state.settings) => lease,
            }
        };
        match self.client.during(&config.pool, wait).await? {
            Ok(lease) => self.attach(lease),
            Err(fault) => {
                self.relay.refuse_backend(fault, &mut self.client.link.outbound).map_err(End::Fault)?
            }
        }
        Ok(())
    }

    async fn study(&mut self, sql: bytes::Bytes) -> Result<(), End> {
        let dialect = self.relay.dialect();
        let study = tokio::task::spawn_blocking(move || Study::of(&sql, dialect)).await;
        self.relay.studied(study.unwrap_or_else(|_| Study::unread(dialect)));
        Ok(())
    }

    async fn decide(&mut self) -> Result<(), End> {
        let (Some(question), Some(backend)) = (self.relay.question(), &mut self.backend) else {
            return Ok(());
        };
        backend.status = self.relay.status();
        backend.phase = if self.relay.is_synced() { Phase::Ready } else { Phase::Unsynced };
        self.seat.take_cancel();
        let config = self.service.config.load_full();
        let mut aside = backend.aside();
        let decision =
            self.client.during(&config.pool, question.put(&self.service.governor, &mut aside)).await;
        self.client.link.outbound.extend_from_slice(&aside.notifications);
        // A cancel that finds the backend between two questions is lost on it.
        let upset = aside.upset.or_else(|| self.seat.take_cancel().then(cancelled));
        let phase = std::mem::replace(&mut backend.phase, Phase::Busy);
        match (decision, upset) {
            (Ok(decision), upset) if phase != Phase::Busy => {
                self.relay.decided(decision, upset, phase == Phase::Ready);
                Ok(())
            }
            (_, upset) => {
                backend.doomed.get_or_insert(CloseReason::Abandoned);
                Err(upset.map_or(End::Left, |fault| End::Fault(fault.into_fatal())))
            }
        }
    }

    fn is_unpinning(&self) -> bool {
        !self.counted.is_empty() && self.relay.pins().is_empty()
    }

    fn has_nothing_to_settle(&mut self) -> bool {
        self.seat.aim_at(None);
        self.relay.state.changes.is_none()
            && !self.is_unpinning()
            && self.backend.as_ref().is_none_or(|it| it.cancel.is_clear())
    }

    /// Learns what the transaction has left in the session.
    async fn settle(&mut self) -> Result<(), End> {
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
            set_user_timeout(&backend.link, Some(self.service.config.load().pool.stall_timeout));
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

    fn count_pins(&mut self) {
        let pins = self.relay.pins();
        if pins != self.counted {
            self.service.metrics.repin(std::mem::replace(&mut self.counted, pins), pins);
        }
    }

    async fn end(mut self: Box<Self>, end: End) {
        if let End::Fault(fault) = end {
            tracing::debug!(code = %fault.code(), "closing a client");
            if self.relay.can_explain() {
                fault.put(&mut self.client.link.outbound);
            }
        }
        self.seat.aim_at(None);
        self.service.metrics.repin(self.counted, Pins::empty());
        let limit = self.service.config.load().pool.stall_timeout;
        let (relay, state) = (&self.relay, &self.relay.state);
        let pins = relay.pins() | state.changes.as_ref().map_or(Pins::empty(), |changes| changes.may_pin);
        // One with unsynced work is closed instead, since the Sync that it needs would commit that work.
        let reusable = relay.is_synced() && !pins.contains(Pins::PROCESS_STATE);
        let cleaning =
            self.backend.filter(|backend| reusable && backend.doomed.is_none()).map(|mut backend| {
                (backend.phase, backend.status) = (Phase::Ready, relay.status());
                set_user_timeout(&backend.link, Some(limit));
                backend.prepared.garbage.extend(relay.lent_names());
                clean(backend, !pins.is_empty() || state.changes.is_some(), limit)
            });
        let cleaned = async {
            if let Some(cleaning) = cleaning {
                cleaning.await;
            }
        };
        // The place is free before the client learns that it has been closed, so it can connect again.
        drop(self.seat);
        tokio::join!(cleaned, self.client.close(limit));
    }
}

/// Ends the transaction and drops the session's state. The pool closes a backend that is not at rest.
async fn clean(mut backend: Lease, reset: bool, limit: Duration) {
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

/// Linux also counts a closed window against the limit, which would cut off a COPY that waits for a lock.
fn set_user_timeout(link: &crate::wire::Link, limit: Option<Duration>) {
    #[cfg(target_os = "linux")]
    if let Some(socket) = link.stream.tcp() {
        let _ = SockRef::from(socket).set_tcp_user_timeout(limit);
    }
}

fn cancelled() -> Fault {
    Fault::error(SqlState::QUERY_CANCELED, "canceling statement due to user request")
}
