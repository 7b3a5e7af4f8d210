//! Certificates made for one test, and a TLS client.

use std::io;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair, SigningKey};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::TlsConnector;
use x509_cert::der::asn1::BitString;
use x509_cert::der::{Decode, Encode};

use crate::support::{Endpoint, Raw, Scratch, Socket, message};

/// A certificate and its key, as PEM.
pub struct Identity {
    pub certificate: String,
    pub key: String,
}

impl Identity {
    /// Writes the files, and gives the proxy's settings for them.
    pub fn config(&self, files: &Scratch) -> String {
        let (certificate, key) =
            (files.write("proxy.crt", &self.certificate), files.write("proxy.key", &self.key));
        format!("tls.cert = {certificate:?}\ntls.key = {key:?}\n")
    }
}

pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    /// Self-signed, and marked as an authority, as `openssl req -x509` makes them.
    pub identity: Identity,
}

fn named(name: &str, alternatives: &[&str]) -> CertificateParams {
    let mut parameters =
        CertificateParams::new(alternatives.iter().map(|&it| it.into()).collect::<Vec<_>>()).unwrap();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters
}

/// Signs with SHA-256, which is what the raw client's channel binding assumes.
fn new_key() -> KeyPair {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let (mut parameters, key) = (named(name, &[]), new_key());
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let identity =
            Identity { certificate: parameters.self_signed(&key).unwrap().pem(), key: key.serialize_pem() };
        Self { issuer: Issuer::new(parameters, key), identity }
    }

    pub fn issue(&self, name: &str) -> Identity {
        self.sign(named(name, &[name]))
    }

    pub fn issue_expired(&self, name: &str) -> Identity {
        let mut parameters = named(name, &[name]);
        parameters.not_after = rcgen::date_time_ymd(2001, 1, 1);
        self.sign(parameters)
    }

    /// As `openssl x509 -req` makes them when it is given no extensions.
    pub fn issue_version_1(&self, name: &str) -> Identity {
        let Identity { certificate, key } = self.issue(name);
        let mut certificate = x509_cert::Certificate::from_der(&der(&certificate)).unwrap();
        let content = &mut certificate.tbs_certificate;
        (content.version, content.extensions) = (x509_cert::Version::V1, None);
        let signature = self.issuer.key().sign(&content.to_der().unwrap()).unwrap();
        certificate.signature = BitString::from_bytes(&signature).unwrap();
        let encoded = BASE64.encode(certificate.to_der().unwrap());
        let lines: Vec<_> = encoded.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
        Identity {
            certificate: format!(
                "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n",
                lines.join("\n")
            ),
            key,
        }
    }

    fn sign(&self, parameters: CertificateParams) -> Identity {
        let key = new_key();
        Identity {
            certificate: parameters.signed_by(&key, &self.issuer).unwrap().pem(),
            key: key.serialize_pem(),
        }
    }

    /// Asks for TLS, and shakes hands with a `localhost` that this authority vouches for.
    pub async fn connect(&self, endpoint: &Endpoint) -> io::Result<Raw> {
        let mut socket = endpoint.socket().await;
        socket.write_all(&message::ssl_request()).await?;
        assert_eq!(socket.read_u8().await?, b'S');
        self.shake_hands(socket, endpoint, &[]).await
    }

    /// A connection whose SCRAM will bind to the certificate.
    pub async fn shake_hands(
        &self,
        socket: Box<dyn Socket>,
        endpoint: &Endpoint,
        alpn: &[&str],
    ) -> io::Result<Raw> {
        let mut roots = RootCertStore::empty();
        roots.add(der(&self.identity.certificate)).unwrap();
        #[allow(deprecated, reason = "the provider is the one that the proxy uses")]
        let mut config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = alpn.iter().map(|&name| name.into()).collect();
        let stream =
            TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), socket).await?;
        let certificate = stream.get_ref().1.peer_certificates().unwrap()[0].to_vec();
        let mut raw = Raw::over(Box::new(stream), endpoint);
        raw.bind_to = Some(certificate);
        Ok(raw)
    }
}

fn der(pem: &str) -> CertificateDer<'static> {
    CertificateDer::from_pem_slice(pem.as_bytes()).unwrap()
}
