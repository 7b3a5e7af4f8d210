//! What the proxy needs to read from an X.509 certificate.

use std::net::IpAddr;

use ring::digest;
use rustls::CertificateError;
use rustls::pki_types::{ServerName, SignatureVerificationAlgorithm, UnixTime};
use x509_cert::der::asn1::{AnyRef, ContextSpecific};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::{rfc4519, rfc5912};
use x509_cert::der::{Decode, Encode, Reader, SliceReader};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{NameConstraints, SubjectAltName};
use x509_cert::spki::{AlgorithmIdentifierOwned, ObjectIdentifier};
use x509_cert::{TbsCertificate, Version};

pub(super) struct Certificate(x509_cert::Certificate);

impl Certificate {
    pub fn parse(der: &[u8]) -> Result<Self, CertificateError> {
        x509_cert::Certificate::from_der(der).map(Self).map_err(|_| CertificateError::BadEncoding)
    }

    fn content(&self) -> &TbsCertificate {
        &self.0.tbs_certificate
    }

    pub fn is_version_1(&self) -> bool {
        self.content().version == Version::V1
    }

    pub fn public_key_info(&self) -> Result<Vec<u8>, CertificateError> {
        self.content().subject_public_key_info.to_der().map_err(|_| CertificateError::BadEncoding)
    }

    pub fn is_for_key(&self, public_key_info: &[u8]) -> bool {
        self.public_key_info().is_ok_and(|own| own == public_key_info)
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), CertificateError> {
        let validity = &self.content().validity;
        if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            return Err(CertificateError::NotValidYet);
        }
        if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            return Err(CertificateError::Expired);
        }
        Ok(())
    }

    /// Whether this certificate's key made `signature`.
    pub fn signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithm: &dyn SignatureVerificationAlgorithm,
    ) -> bool {
        let key = &self.content().subject_public_key_info;
        identifies(&key.algorithm, &algorithm.public_key_alg_id())
            && algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok()
    }

    /// Whether this certificate directly vouches for `leaf`. One that is limited to certain names
    /// never does, since those limits are not checked here.
    pub fn issued(&self, leaf: &Self, algorithms: &[&dyn SignatureVerificationAlgorithm]) -> bool {
        let Ok(content) = leaf.content().to_der() else { return false };
        self.content().subject == leaf.content().issuer
            && !self.content().extensions.iter().flatten().any(|it| it.extn_id == NameConstraints::OID)
            && algorithms.iter().any(|&algorithm| {
                identifies(&leaf.0.signature_algorithm, &algorithm.signature_alg_id())
                    && self.signed(&content, leaf.0.signature.raw_bytes(), algorithm)
            })
    }

    /// libpq's rule: any alternative name may match, and the common name counts only where there is
    /// no alternative name of the host's own kind.
    pub fn names(&self, host: &ServerName) -> bool {
        let Ok(extension) = self.content().get::<SubjectAltName>() else { return false };
        let alternatives = extension.map(|(_, names)| names.0).unwrap_or_default();
        let text = host.to_str();
        let address = text.parse::<IpAddr>().ok();
        let mut has_own_kind = false;
        for alternative in &alternatives {
            let matches = match (alternative, address) {
                (GeneralName::DnsName(pattern), _) => {
                    has_own_kind |= address.is_none();
                    name_matches(pattern.as_bytes(), &text)
                }
                (GeneralName::IpAddress(octets), Some(address)) => {
                    has_own_kind = true;
                    match address {
                        IpAddr::V4(address) => octets.as_bytes() == address.octets(),
                        IpAddr::V6(address) => octets.as_bytes() == address.octets(),
                    }
                }
                _ => false,
            };
            if matches {
                return true;
            }
        }
        let mut subject = self.content().subject.0.iter().flat_map(|part| part.0.iter());
        !has_own_kind
            && subject
                .find(|it| it.oid == rfc4519::CN)
                .is_some_and(|it| name_matches(it.value.value(), &text))
    }
}

/// A leading `*.` stands for exactly one label, and never for part of an address.
fn name_matches(pattern: &[u8], host: &str) -> bool {
    match (pattern.strip_prefix(b"*."), host.split_once('.')) {
        (Some(parent), Some((_, rest))) => {
            host.parse::<IpAddr>().is_err() && parent.eq_ignore_ascii_case(rest.as_bytes())
        }
        _ => pattern.eq_ignore_ascii_case(host.as_bytes()),
    }
}

/// rustls names an algorithm by the contents of its identifier, without the enclosing SEQUENCE.
fn identifies(identifier: &AlgorithmIdentifierOwned, contents: &[u8]) -> bool {
    identifier.to_der().is_ok_and(|der| AnyRef::from_der(&der).is_ok_and(|it| it.value() == contents))
}

/// The `tls-server-end-point` channel binding of RFC 5929: the certificate's hash, by the function that
/// its own signature uses. A signature without one, such as Ed25519, allows no binding.
pub fn end_point_hash(certificate: &[u8]) -> Option<Vec<u8>> {
    let signature = Certificate::parse(certificate).ok()?.0.signature_algorithm;
    let named = match signature.oid {
        rfc5912::ID_RSASSA_PSS => pss_hash(&signature)?,
        other => other,
    };
    let function = match named {
        rfc5912::MD_5_WITH_RSA_ENCRYPTION
        | rfc5912::SHA_1_WITH_RSA_ENCRYPTION
        | rfc5912::SHA_256_WITH_RSA_ENCRYPTION
        | rfc5912::ECDSA_WITH_SHA_256
        | rfc5912::ID_SHA_256 => &digest::SHA256,
        rfc5912::SHA_384_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_384 | rfc5912::ID_SHA_384 => {
            &digest::SHA384
        }
        rfc5912::SHA_512_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_512 | rfc5912::ID_SHA_512 => {
            &digest::SHA512
        }
        _ => return None,
    };
    Some(digest::digest(function, certificate).as_ref().to_vec())
}

/// RSA-PSS names its hash function in the first of its parameters.
fn pss_hash(signature: &AlgorithmIdentifierOwned) -> Option<ObjectIdentifier> {
    let mut parameters = SliceReader::new(signature.parameters.as_ref()?.value()).ok()?;
    let first: ContextSpecific<AlgorithmIdentifierOwned> = parameters.decode().ok()?;
    Some(first.value.oid)
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, DnType, KeyPair};

    use super::*;

    #[test]
    fn host_names_match_as_in_libpq() {
        let cases: [(&[&str], &str, &str, bool); 11] = [
            (&["db.example.com"], "other", "DB.example.com", true),
            (&["db.example.com"], "other", "other", false),
            (&["*.example.com"], "", "db.example.com", true),
            (&["*.example.com"], "", "a.db.example.com", false),
            (&["*.example.com"], "", "example.com", false),
            (&["*.0.0.1"], "", "127.0.0.1", false),
            (&[], "db.example.com", "db.example.com", true),
            (&["127.0.0.1"], "db", "db", true),
            (&["127.0.0.1", "::1"], "", "::1", true),
            (&["127.0.0.2"], "127.0.0.1", "127.0.0.1", false),
            (&["db"], "127.0.0.1", "127.0.0.1", true),
        ];
        for (alternatives, common_name, host, expected) in cases {
            let names: Vec<String> = alternatives.iter().map(|&name| name.into()).collect();
            let mut parameters = CertificateParams::new(names).unwrap();
            parameters.distinguished_name.push(DnType::CommonName, common_name);
            let made = parameters.self_signed(&KeyPair::generate().unwrap()).unwrap();
            let matches = Certificate::parse(made.der()).unwrap().names(&host.try_into().unwrap());
            assert_eq!(matches, expected, "{host} against {alternatives:?} and CN {common_name}");
        }
    }

    #[test]
    fn the_binding_hash_follows_the_signature() {
        let hash_length = |algorithm| {
            let made = CertificateParams::default().self_signed(&KeyPair::generate_for(algorithm).unwrap());
            end_point_hash(made.unwrap().der()).map(|hash| hash.len())
        };
        assert_eq!(hash_length(&rcgen::PKCS_ECDSA_P256_SHA256), Some(32));
        assert_eq!(hash_length(&rcgen::PKCS_ECDSA_P384_SHA384), Some(48));
        assert_eq!(hash_length(&rcgen::PKCS_ED25519), None);
    }
}
