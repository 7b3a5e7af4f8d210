//! TLS towards clients.

use std::io;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::server::NoServerSessionStorage;
use rustls::sign::SingleCertAndKey;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::files::{PemFile, identity};
use super::{ALPN, TlsError, end_point_hash, provider, require_alpn};
use crate::config::TlsConfig;

/// One certificate and its key. A reload makes a new one.
pub struct Acceptor {
    acceptor: TlsAcceptor,
    end_point: Option<Vec<u8>>,
}

impl Acceptor {
    /// Reads the files that `settings` names. `None` if it names none.
    pub fn new(settings: &TlsConfig) -> Result<Option<Self>, TlsError> {
        let Some((chain, key)) = settings.cert.as_deref().zip(settings.key.as_deref()) else {
            return Ok(None);
        };
        let identity = identity(
            PemFile { setting: "tls.cert", path: chain },
            PemFile { setting: "tls.key", path: key },
        )?;
        let end_point = identity.cert.first().and_then(|leaf| end_point_hash(leaf));
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| TlsError::new("tls", error))?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
        config.alpn_protocols = vec![ALPN.into()];
        // Postgres resumes no sessions, so its drivers do not try to.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Some(Self { acceptor: Arc::new(config).into(), end_point }))
    }

    /// What SCRAM binds to on this acceptor's connections.
    pub fn end_point(&self) -> Option<&[u8]> {
        self.end_point.as_deref()
    }

    /// The handshake that follows an SSLRequest.
    pub async fn accept(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        self.acceptor.accept(stream).await
    }

    /// The handshake of a client that opened with it.
    pub async fn accept_direct(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let stream = self.accept(stream).await?;
        require_alpn(stream.get_ref().1.alpn_protocol())?;
        Ok(stream)
    }
}
