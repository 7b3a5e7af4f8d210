//! Decides whether to believe Postgres's certificate, by libpq's rules.
//!
//! rustls's own verifier follows the web's rules, and so refuses three things that are usual among
//! databases: a self-signed certificate that is its own root, X.509 version 1, and a host that only the
//! common name names.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::certificate::Certificate;

/// The certificates that may vouch for a server.
#[derive(Debug)]
pub(super) struct Roots {
    store: RootCertStore,
    /// Those that the user named. The system's get no leniency.
    named: Vec<CertificateDer<'static>>,
}

impl Roots {
    pub fn named(certificates: Vec<CertificateDer<'static>>) -> Option<Self> {
        Self::public(certificates.clone()).map(|roots| Self { named: certificates, ..roots })
    }

    pub fn public(certificates: Vec<CertificateDer<'static>>) -> Option<Self> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(certificates);
        (!store.is_empty()).then_some(Self { store, named: Vec::new() })
    }
}

#[derive(Debug)]
pub(super) struct Trust {
    /// Without any, the connection is encrypted but the server is not identified.
    pub roots: Option<Roots>,
    pub check_name: bool,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let certificate = Certificate::parse(leaf)?;
        if roots.named.contains(leaf) {
            certificate.check_dates(now)?;
        } else if certificate.is_version_1() {
            let mut named = roots.named.iter().filter_map(|root| Certificate::parse(root).ok());
            let issuer = named.find(|root| root.issued(&certificate, self.algorithms.all));
            issuer.ok_or(CertificateError::UnknownIssuer)?.check_dates(now)?;
            certificate.check_dates(now)?;
        } else {
            let parsed = ParsedCertificate::try_from(leaf)?;
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &roots.store,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.check_name && roots.named.is_empty() {
                verify_server_name(&parsed, host)?;
            }
        }
        if self.check_name && !certificate.names(host) {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let certificate = Certificate::parse(leaf)?;
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| algorithms.iter());
        if algorithms.any(|&algorithm| certificate.signed(message, signed.signature(), algorithm)) {
            return Ok(HandshakeSignatureValid::assertion());
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = Certificate::parse(leaf)?.public_key_info()?;
        verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
