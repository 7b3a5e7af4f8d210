//! Asks a client for its credential.

use bytes::Bytes;
use pgwire::messages::startup::Authentication;

use super::policy::Policy;
use super::refusal::Refusal;
use crate::auth::{self, Credential, SCRAM, SCRAM_PLUS, ScramError, ServerExchange, Verifier};
use crate::wire::{HEADER_LEN, Link, Reader, Stream, frontend};

const RESPONSE: u8 = b'p';
const MAX_SCRAM_MESSAGE: usize = 4096;
/// Postgres's own limit. Cloud tokens, which stand in for passwords, run to kilobytes.
const MAX_PASSWORD: usize = 65535;

/// Runs SCRAM against `verifier`, and gives the keys that a right proof reveals.
pub async fn scram(
    link: &mut Link,
    policy: &Policy,
    user: &str,
    verifier: &Verifier,
) -> Result<Credential, Refusal> {
    let refusal = |error| match error {
        ScramError::WrongProof => Refusal::wrong_password(user),
        other => Refusal::protocol(other.to_string()),
    };
    let encrypted = matches!(link.stream, Stream::Tls(_));
    let end_point = policy.acceptor.as_ref().filter(|_| encrypted).and_then(|acceptor| acceptor.end_point());
    let mechanisms = end_point.map(|_| SCRAM_PLUS).into_iter().chain([SCRAM]);
    link.send(&Authentication::SASL(mechanisms.map(String::from).collect()));

    let initial = response(link, MAX_SCRAM_MESSAGE).await?;
    let mut reader = Reader(&initial);
    let (Some(mechanism), Some(first), []) = (reader.cstr(), reader.value(), reader.0) else {
        return Err(Refusal::protocol("invalid SASL initial response"));
    };
    let first = match first {
        Some(first) => initial.slice_ref(first),
        // SASL lets a client wait for an empty challenge before it starts.
        None => {
            link.send(&Authentication::SASLContinue(Bytes::new()));
            response(link, MAX_SCRAM_MESSAGE).await?
        }
    };
    let nonce = auth::nonce().map_err(refusal)?;
    let exchange = ServerExchange::start(verifier, end_point, mechanism, &first, &nonce).map_err(refusal)?;
    link.send(&Authentication::SASLContinue(Bytes::copy_from_slice(exchange.challenge().as_bytes())));

    let (keys, signature) = exchange.finish(&response(link, MAX_SCRAM_MESSAGE).await?).map_err(refusal)?;
    link.send(&Authentication::SASLFinal(signature.into()));
    Ok(keys)
}

/// Asks for the password itself, which only Postgres can then check.
pub async fn password(link: &mut Link, user: &str) -> Result<Credential, Refusal> {
    link.send(&Authentication::CleartextPassword);
    let message = response(link, MAX_PASSWORD).await?;
    let mut reader = Reader(&message);
    match (reader.cstr(), reader.0) {
        (Some([]), []) => Err(Refusal::wrong_password(user)),
        (Some(password), []) => Ok(Credential::password(password)),
        _ => Err(Refusal::protocol("invalid password packet size")),
    }
}

async fn response(link: &mut Link, max: usize) -> Result<Bytes, Refusal> {
    let frame = link.read_frame(HEADER_LEN + max).await?;
    match frame.tag {
        RESPONSE => Ok(frame.body),
        frontend::TERMINATE => Err(Refusal::left()),
        tag => Err(Refusal::protocol(format!("expected password response, got message type {tag}"))),
    }
}
