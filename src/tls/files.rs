//! Reads certificates and keys from PEM files.

use std::path::Path;

use rustls::crypto::ring::sign::any_supported_type;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::TlsError;
use super::certificate::Certificate;

/// A file, and the setting that names it.
#[derive(Clone, Copy)]
pub(super) struct PemFile<'a> {
    pub setting: &'static str,
    pub path: &'a Path,
}

impl PemFile<'_> {
    /// At least one certificate.
    pub fn certificates(self) -> Result<Vec<CertificateDer<'static>>, TlsError> {
        let read = CertificateDer::pem_file_iter(self.path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        match read {
            Ok(certificates) if certificates.is_empty() => Err(self.error("holds no PEM certificate")),
            Ok(certificates) => Ok(certificates),
            Err(error) => Err(self.unreadable(error)),
        }
    }

    fn key(self) -> Result<PrivateKeyDer<'static>, TlsError> {
        PrivateKeyDer::from_pem_file(self.path).map_err(|error| match error {
            pem::Error::NoItemsFound => self.error("holds no unencrypted PEM private key"),
            error => self.unreadable(error),
        })
    }

    fn unreadable(self, error: pem::Error) -> TlsError {
        match error {
            pem::Error::Io(error) => self.error(&format!("cannot be read: {error}")),
            // The parser's own message may quote a line of a key.
            _ => self.error("is not valid PEM"),
        }
    }

    pub fn error(self, problem: &str) -> TlsError {
        TlsError::new(self.setting, format!("{} {problem}", self.path.display()))
    }
}

/// A certificate chain with its key. rustls's own loader would refuse X.509 version 1, which the
/// recipes in the Postgres manual produce.
pub(super) fn identity(chain: PemFile, key: PemFile) -> Result<CertifiedKey, TlsError> {
    let certificates = chain.certificates()?;
    let signer = any_supported_type(&key.key()?).map_err(|_| {
        key.error("is not a key that can be used: RSA of 2048 to 4096 bits, ECDSA P-256 or P-384, or Ed25519")
    })?;
    let leaf = certificates.first().and_then(|leaf| Certificate::parse(leaf).ok());
    let leaf = leaf.ok_or_else(|| chain.error("does not start with a valid certificate"))?;
    if signer.public_key().is_some_and(|public| !leaf.is_for_key(&public)) {
        return Err(
            key.error(&format!("is not the key of the first certificate in {}", chain.path.display()))
        );
    }
    Ok(CertifiedKey::new(certificates, signer))
}
