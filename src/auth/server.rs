//! SCRAM's server role, towards clients.

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};

use super::keys::{Keys, decode_key, hash, same, sign, xor};
use super::{Credential, SCRAM, SCRAM_PLUS, ScramError, Verifier, attribute, text};

/// An exchange that waits for the client's proof.
pub struct ServerExchange<'a> {
    verifier: &'a Verifier,
    /// What the client must repeat in its last message.
    binding: String,
    nonce: String,
    first_bare: String,
    challenge: String,
}

impl<'a> ServerExchange<'a> {
    /// Takes the client's first message. `end_point` is the hash of our certificate, if we offered
    /// channel binding.
    pub fn start(
        verifier: &'a Verifier,
        end_point: Option<&[u8]>,
        mechanism: &[u8],
        first: &[u8],
        our_nonce: &str,
    ) -> Result<Self, ScramError> {
        let (flag, first_bare) =
            text(first)?.split_once(",,").ok_or(ScramError::Malformed("its header is not supported"))?;
        let bound_to = match (text(mechanism)?, flag, end_point) {
            (SCRAM, "n", _) | (SCRAM, "y", None) => &[],
            (SCRAM_PLUS, "p=tls-server-end-point", Some(end_point)) => end_point,
            // The client would bind, but never saw our offer: someone removed it on the way.
            (SCRAM, "y", Some(_)) => {
                return Err(ScramError::Binding("it was offered, and the client saw no offer"));
            }
            (SCRAM, ..) | (SCRAM_PLUS, _, Some(_)) => {
                return Err(ScramError::Malformed("its header does not suit the mechanism"));
            }
            _ => return Err(ScramError::Malformed("the mechanism was not offered")),
        };

        let mut parts = first_bare.split(',');
        // The user is the one that the startup packet named.
        attribute(&mut parts, "n=")?;
        let their_nonce = attribute(&mut parts, "r=")?;
        if !their_nonce.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(ScramError::Malformed("the nonce is not printable"));
        }

        let nonce = format!("{their_nonce}{our_nonce}");
        let salting = &verifier.salting;
        Ok(Self {
            verifier,
            binding: BASE64.encode([flag.as_bytes(), b",,", bound_to].concat()),
            challenge: format!("r={nonce},s={},i={}", BASE64.encode(&salting.salt), salting.iterations),
            first_bare: first_bare.into(),
            nonce,
        })
    }

    pub fn challenge(&self) -> &str {
        &self.challenge
    }

    /// Checks the proof. Gives the keys that it reveals, with which we can log in to Postgres as this
    /// client, and our last message.
    pub fn finish(self, last: &[u8]) -> Result<(Credential, String), ScramError> {
        let (unproved, proof) =
            text(last)?.rsplit_once(",p=").ok_or(ScramError::Malformed("it has no proof"))?;
        let proof = decode_key(proof).ok_or(ScramError::Malformed("the proof is not 32 bytes of base64"))?;
        let mut parts = unproved.split(',');
        if attribute(&mut parts, "c=")? != self.binding {
            return Err(ScramError::Binding("the client saw another certificate or header"));
        }
        if attribute(&mut parts, "r=")? != self.nonce {
            return Err(ScramError::Malformed("the nonce does not match"));
        }

        let Verifier { salting, stored_key, server_key } = self.verifier;
        let transcript = format!("{},{},{unproved}", self.first_bare, self.challenge);
        let client_key = xor(&proof, &sign(stored_key, transcript.as_bytes()));
        if !same(&hash(&client_key), stored_key) {
            return Err(ScramError::WrongProof);
        }
        let keys = Keys { salting: salting.clone(), client_key, server_key: *server_key };
        Ok((keys.into(), format!("v={}", BASE64.encode(sign(server_key, transcript.as_bytes())))))
    }
}
