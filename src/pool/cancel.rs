//! Cancel requests on their way to one backend.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use tokio::sync::Notify;

use super::dial::CancelHandle;

pub struct CancelTarget {
    handle: CancelHandle,
    in_flight: AtomicUsize,
    /// A request was sent and never confirmed, so it may strike at any time.
    strayed: AtomicBool,
    landed: Notify,
}

impl CancelTarget {
    pub fn new(handle: CancelHandle) -> Arc<Self> {
        Arc::new(Self { handle, in_flight: 0.into(), strayed: false.into(), landed: Notify::new() })
    }

    /// Counts as in flight from this call, not from the first poll. The future must be run to its end.
    pub fn cancel(self: Arc<Self>) -> impl Future<Output = ()> {
        self.in_flight.fetch_add(1, SeqCst);
        async move {
            if let Err(error) = self.handle.send().await {
                tracing::warn!(%error, backend = self.handle.pid(), "a cancel request was not confirmed");
                self.strayed.store(true, SeqCst);
            }
            self.in_flight.fetch_sub(1, SeqCst);
            self.landed.notify_waiters();
        }
    }

    /// Whether no earlier request can hit the backend's next statement.
    pub fn is_clear(&self) -> bool {
        self.in_flight.load(SeqCst) == 0 && !self.strayed.load(SeqCst)
    }

    pub async fn all_landed(&self) {
        loop {
            let landed = self.landed.notified();
            if self.in_flight.load(SeqCst) == 0 {
                return;
            }
            landed.await;
        }
    }
}
