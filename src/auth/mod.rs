//! Password proofs, with no I/O: SCRAM-SHA-256 in both roles, and MD5 towards Postgres.

mod client;
mod credential;
mod keys;
mod saslprep;
mod server;
#[cfg(test)]
mod tests;

pub use client::{Binding, ClientExchange};
pub use credential::Credential;
pub use keys::{Salter, Verifier};
pub use server::ServerExchange;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ring::rand::SystemRandom;

pub const SCRAM: &str = "SCRAM-SHA-256";
pub const SCRAM_PLUS: &str = "SCRAM-SHA-256-PLUS";

/// Why a SCRAM exchange failed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScramError {
    #[error("malformed SCRAM message: {0}")]
    Malformed(&'static str),
    #[error("SCRAM channel binding failed: {0}")]
    Binding(&'static str),
    #[error("the SCRAM proof is wrong")]
    WrongProof,
    #[error("the system gives no random numbers")]
    NoRandomness,
}

/// A fresh value for one side of an exchange.
pub fn nonce() -> Result<String, ScramError> {
    Ok(BASE64.encode(random::<18>()?))
}

fn random<const N: usize>() -> Result<[u8; N], ScramError> {
    let mut bytes = [0; N];
    ring::rand::SecureRandom::fill(&SystemRandom::new(), &mut bytes).map_err(|_| ScramError::NoRandomness)?;
    Ok(bytes)
}

fn text(message: &[u8]) -> Result<&str, ScramError> {
    str::from_utf8(message).map_err(|_| ScramError::Malformed("it is not UTF-8"))
}

/// The value of the next attribute, which must start with `prefix`.
fn attribute<'a>(parts: &mut impl Iterator<Item = &'a str>, prefix: &str) -> Result<&'a str, ScramError> {
    let value = parts.next().and_then(|part| part.strip_prefix(prefix));
    value.ok_or(ScramError::Malformed("an attribute is missing or out of place"))
}
