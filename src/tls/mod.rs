//! TLS through rustls: [`Acceptor`] towards clients, [`Connector`] towards Postgres.

mod acceptor;
mod certificate;
mod connector;
mod files;
mod trust;

use std::io;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;

pub use acceptor::Acceptor;
pub use certificate::end_point_hash;
pub use connector::Connector;

/// The ALPN name of the protocol. Direct negotiation requires it, so that a connection meant for
/// another service cannot be mistaken for one to Postgres.
const ALPN: &[u8] = b"postgresql";

/// Certificates or keys that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{setting}: {problem}")]
pub struct TlsError {
    setting: &'static str,
    problem: String,
}

impl TlsError {
    fn new(setting: &'static str, problem: impl ToString) -> Self {
        Self { setting, problem: problem.to_string() }
    }
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is small and quick to build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn require_alpn(negotiated: Option<&[u8]>) -> io::Result<()> {
    if negotiated == Some(ALPN) {
        return Ok(());
    }
    Err(io::Error::other("direct TLS needs the ALPN protocol \"postgresql\""))
}
