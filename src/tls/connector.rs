//! TLS towards Postgres.

use std::io;
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::client::Resumption;
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::files::{PemFile, identity};
use super::trust::{Roots, Trust};
use super::{ALPN, TlsError, provider, require_alpn};
use crate::config::{RootCert, SslMode, SslNegotiation, Upstream};

/// Cheap to clone.
#[derive(Clone)]
pub struct Connector {
    connector: TlsConnector,
    direct: bool,
}

impl Connector {
    /// Reads the files that `upstream` names. `None` if it disables TLS.
    pub fn new(upstream: &Upstream) -> Result<Option<Self>, TlsError> {
        if upstream.sslmode == SslMode::Disable {
            return Ok(None);
        }
        let provider = provider();
        let trust = Trust {
            roots: roots(upstream)?,
            check_name: upstream.sslmode == SslMode::VerifyFull,
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| TlsError::new("upstream", error))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(trust));
        let mut config = match upstream.sslcert.as_deref().zip(upstream.sslkey.as_deref()) {
            Some((chain, key)) => {
                let chain = PemFile { setting: "upstream sslcert", path: chain };
                let identity = identity(chain, PemFile { setting: "upstream sslkey", path: key })?;
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = vec![ALPN.into()];
        config.resumption = Resumption::disabled();
        Ok(Some(Self {
            connector: Arc::new(config).into(),
            direct: upstream.sslnegotiation == SslNegotiation::Direct,
        }))
    }

    /// Whether the handshake starts at once, with no SSLRequest before it.
    pub fn is_direct(&self) -> bool {
        self.direct
    }

    pub async fn connect(&self, host: &str, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        // What resolves but is no DNS name, such as an IPv6 address with a zone, goes by its address.
        let name =
            ServerName::try_from(host.to_owned()).or_else(|_| stream.peer_addr().map(|it| it.ip().into()))?;
        let stream = self.connector.connect(name, stream).await?;
        if self.direct {
            require_alpn(stream.get_ref().1.alpn_protocol())?;
        }
        Ok(stream)
    }
}

/// As in libpq, naming roots makes every mode check the chain.
fn roots(upstream: &Upstream) -> Result<Option<Roots>, TlsError> {
    let setting = "upstream sslrootcert";
    match &upstream.sslrootcert {
        Some(RootCert::File(path)) => {
            let file = PemFile { setting, path };
            Roots::named(file.certificates()?)
                .map(Some)
                .ok_or_else(|| file.error("holds no usable certificate"))
        }
        Some(RootCert::System) => {
            Roots::public(rustls_native_certs::load_native_certs().certs).map(Some).ok_or_else(|| {
                TlsError::new(setting, "the system has no trusted certificates; install them, or name a file")
            })
        }
        None if matches!(upstream.sslmode, SslMode::VerifyCa | SslMode::VerifyFull) => Err(TlsError::new(
            setting,
            format!("sslmode={} needs it: name a file, or `system`", upstream.sslmode),
        )),
        None => Ok(None),
    }
}
