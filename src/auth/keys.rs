//! The keys that SCRAM derives from a password (RFC 5802, section 3).

use std::num::NonZeroU32;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ring::{digest, hmac, pbkdf2};
use subtle::ConstantTimeEq;

use super::saslprep::normalize;
use super::{ScramError, random};

pub(super) type Key = [u8; 32];

/// Postgres's default.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
/// Far above any real setting; it keeps a hostile server from occupying a thread for hours.
const MAX_ITERATIONS: u32 = 10_000_000;

/// The public inputs of the key derivation.
#[derive(Clone, PartialEq, Eq)]
pub struct Salting {
    pub(super) salt: Vec<u8>,
    pub(super) iterations: NonZeroU32,
}

impl Salting {
    pub(super) fn parse(salt: &str, iterations: &str) -> Option<Self> {
        let iterations =
            iterations.parse().ok().filter(|count: &NonZeroU32| count.get() <= MAX_ITERATIONS)?;
        Some(Self { salt: BASE64.decode(salt).ok()?, iterations })
    }
}

/// What a client needs to log in. It follows from the password, or from watching a proof of it.
#[derive(Clone)]
pub struct Keys {
    pub(super) salting: Salting,
    pub(super) client_key: Key,
    pub(super) server_key: Key,
}

impl Keys {
    /// Slow by design: keep it off the relay thread.
    pub(super) fn derive(password: &[u8], salting: Salting) -> Self {
        let mut salted = Key::default();
        let Salting { salt, iterations } = &salting;
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, *iterations, salt, &normalize(password), &mut salted);
        Self { salting, client_key: sign(&salted, b"Client Key"), server_key: sign(&salted, b"Server Key") }
    }

    fn verifier(self) -> Verifier {
        Verifier { salting: self.salting, stored_key: hash(&self.client_key), server_key: self.server_key }
    }
}

/// What a server stores. It checks a proof, but cannot make one.
#[derive(Clone)]
pub struct Verifier {
    pub(super) salting: Salting,
    pub(super) stored_key: Key,
    pub(super) server_key: Key,
}

impl Verifier {
    /// Reads `SCRAM-SHA-256$iterations:salt$StoredKey:ServerKey`, as `pg_authid` has it.
    pub fn parse(stored: &str) -> Option<Self> {
        let (salting, keys) = stored.strip_prefix("SCRAM-SHA-256$")?.split_once('$')?;
        let (iterations, salt) = salting.split_once(':')?;
        let (stored_key, server_key) = keys.split_once(':')?;
        Some(Self {
            salting: Salting::parse(salt, iterations)?,
            stored_key: decode_key(stored_key)?,
            server_key: decode_key(server_key)?,
        })
    }
}

/// Gives every name a steady salt, so that a made-up user's challenge looks like a real one's.
#[derive(Clone)]
pub struct Salter(Key);

impl Salter {
    pub fn new() -> Result<Self, ScramError> {
        random().map(Self)
    }

    /// Slow by design: keep it off the relay thread.
    pub fn verifier(&self, user: &str, password: &[u8]) -> Verifier {
        Keys::derive(password, self.salting(user)).verifier()
    }

    /// A verifier that no proof satisfies: that would take a SHA-256 preimage of zero.
    pub fn decoy(&self, user: &str) -> Verifier {
        Verifier { salting: self.salting(user), stored_key: Key::default(), server_key: Key::default() }
    }

    fn salting(&self, user: &str) -> Salting {
        Salting { salt: sign(&self.0, user.as_bytes())[..16].to_vec(), iterations: ITERATIONS }
    }
}

pub(super) fn decode_key(base64: &str) -> Option<Key> {
    BASE64.decode(base64).ok()?.try_into().ok()
}

pub(super) fn sign(key: &Key, message: &[u8]) -> Key {
    to_key(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message).as_ref())
}

pub(super) fn hash(key: &Key) -> Key {
    to_key(digest::digest(&digest::SHA256, key).as_ref())
}

pub(super) fn xor(left: &Key, right: &Key) -> Key {
    std::array::from_fn(|index| left[index] ^ right[index])
}

/// Compares in a time that does not tell where the two differ.
pub(super) fn same(left: &[u8], right: &[u8]) -> bool {
    left.ct_eq(right).into()
}

fn to_key(sha256: &[u8]) -> Key {
    std::array::from_fn(|index| sha256[index])
}
