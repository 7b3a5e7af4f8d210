//! SCRAM's client role, towards Postgres.

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};

use super::keys::{Key, Keys, Salting, decode_key, hash, same, sign, xor};
use super::{SCRAM, SCRAM_PLUS, ScramError, attribute, text};

/// Whether the exchange is tied to the TLS connection that carries it.
pub enum Binding {
    Unwanted,
    /// We would bind, but the server did not offer it. Saying so exposes a removed offer.
    NotOffered,
    /// The hash of the server's certificate.
    EndPoint(Vec<u8>),
}

/// An exchange that waits for the server's challenge.
pub struct ClientExchange {
    binding: Binding,
    nonce: String,
}

/// The server's first message, checked.
pub struct Challenge {
    pub salting: Salting,
    nonce: String,
    message: String,
}

/// The signature by which the server shows that it knows the password too.
pub struct ServerSignature(Key);

impl ClientExchange {
    pub fn new(binding: Binding, nonce: String) -> Self {
        Self { binding, nonce }
    }

    pub fn mechanism(&self) -> &'static str {
        if matches!(self.binding, Binding::EndPoint(_)) { SCRAM_PLUS } else { SCRAM }
    }

    pub fn first(&self) -> String {
        format!("{}n=,r={}", self.header().0, self.nonce)
    }

    pub fn read_challenge(&self, message: &[u8]) -> Result<Challenge, ScramError> {
        let message = text(message)?;
        let mut parts = message.split(',');
        let nonce = attribute(&mut parts, "r=")?;
        if !nonce.starts_with(&self.nonce) {
            return Err(ScramError::Malformed("the nonce does not match"));
        }
        let salting = Salting::parse(attribute(&mut parts, "s=")?, attribute(&mut parts, "i=")?)
            .ok_or(ScramError::Malformed("the salt or the iteration count is unusable"))?;
        Ok(Challenge { salting, nonce: nonce.into(), message: message.into() })
    }

    /// Our last message, and the signature to expect in answer.
    pub fn prove(self, challenge: &Challenge, keys: &Keys) -> (String, ServerSignature) {
        let (header, bound_to) = self.header();
        let unproved =
            format!("c={},r={}", BASE64.encode([header.as_bytes(), bound_to].concat()), challenge.nonce);
        let transcript = format!("n=,r={},{},{unproved}", self.nonce, challenge.message);
        let proof = xor(&keys.client_key, &sign(&hash(&keys.client_key), transcript.as_bytes()));
        let signature = ServerSignature(sign(&keys.server_key, transcript.as_bytes()));
        (format!("{unproved},p={}", BASE64.encode(proof)), signature)
    }

    fn header(&self) -> (&'static str, &[u8]) {
        match &self.binding {
            Binding::Unwanted => ("n,,", &[]),
            Binding::NotOffered => ("y,,", &[]),
            Binding::EndPoint(end_point) => ("p=tls-server-end-point,,", end_point),
        }
    }
}

impl ServerSignature {
    pub fn check(&self, message: &[u8]) -> Result<(), ScramError> {
        let offered = decode_key(attribute(&mut text(message)?.split(','), "v=")?);
        if offered.is_some_and(|offered| same(&offered, &self.0)) {
            Ok(())
        } else {
            Err(ScramError::WrongProof)
        }
    }
}
