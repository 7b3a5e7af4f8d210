//! The second connection that cancels a backend's statement.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use bytes::{BufMut, Bytes};
use tokio::time::timeout;

use super::route::Route;
use crate::wire::Link;

const CANCEL_REQUEST: u32 = 1234 << 16 | 5678;

/// Cheap to clone.
#[derive(Clone)]
pub struct CancelHandle {
    pub(super) route: Arc<Route>,
    /// The body of BackendKeyData.
    pub(super) key: Bytes,
    pub(super) timeout: Duration,
}

impl CancelHandle {
    pub fn pid(&self) -> i32 {
        self.key.first_chunk().map_or(0, |pid| i32::from_be_bytes(*pid))
    }

    /// Returns once the server has closed the cancel connection, which it does after signalling the
    /// backend. After an error the signal may still be on its way.
    pub async fn send(&self) -> io::Result<()> {
        let exchange = async {
            let mut link = Link::new(Route::clone(&self.route).open().await?);
            link.outbound.put_u32(8 + self.key.len() as u32);
            link.outbound.put_u32(CANCEL_REQUEST);
            link.outbound.put_slice(&self.key);
            link.flush().await?;
            match link.fill().await {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(()),
                Err(error) => Err(error),
                Ok(()) => Err(io::Error::other("the server refused the cancel request")),
            }
        };
        timeout(self.timeout, exchange).await?
    }
}

impl fmt::Debug for CancelHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "backend {} at {}", self.pid(), self.route.host)
    }
}
