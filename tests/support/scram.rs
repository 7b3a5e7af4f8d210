//! A SCRAM client that shares no code with the proxy's.

use std::collections::HashMap;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use parking_lot::Mutex;
use ring::{digest, hmac, pbkdf2};

/// What Postgres would store for this password, but with so few iterations that an unoptimised
/// build logs in quickly.
pub fn cheap_verifier(password: &str) -> String {
    let (salt, iterations) = (BASE64.encode(fastrand::u128(..).to_be_bytes()), 8);
    let salted = salted(password, &salt, iterations);
    let stored_key = BASE64.encode(sha256(&sign(&salted, "Client Key")));
    format!("SCRAM-SHA-256${iterations}:{salt}${stored_key}:{}", BASE64.encode(sign(&salted, "Server Key")))
}

pub(super) struct Exchange {
    header: &'static str,
    binding: Vec<u8>,
    first_bare: String,
}

impl Exchange {
    /// Binds to the channel if given the server's certificate, which must be signed with SHA-256.
    pub fn new(certificate: Option<&[u8]>) -> Self {
        Self {
            header: if certificate.is_some() { "p=tls-server-end-point,," } else { "n,," },
            binding: certificate.map(sha256).unwrap_or_default(),
            first_bare: format!("n=,r={:x}", fastrand::u128(..)),
        }
    }

    pub fn mechanism(&self) -> &'static str {
        if self.binding.is_empty() { "SCRAM-SHA-256" } else { "SCRAM-SHA-256-PLUS" }
    }

    pub fn first(&self) -> String {
        format!("{}{}", self.header, self.first_bare)
    }

    /// The client's last message, and the one that an honest server answers with.
    pub fn last(&self, password: &str, challenge: &str) -> (String, String) {
        let field = |name| challenge.split(',').find_map(|part| part.strip_prefix(name)).unwrap();
        let salted = salted(password, field("s="), field("i=").parse().unwrap());
        let binding = BASE64.encode([self.header.as_bytes(), &self.binding].concat());
        let unproved = format!("c={binding},r={}", field("r="));
        let transcript = format!("{},{challenge},{unproved}", self.first_bare);
        let client_key = sign(&salted, "Client Key");
        let signature = sign(&sha256(&client_key), &transcript);
        let proof: Vec<u8> = client_key.iter().zip(signature).map(|(key, mask)| key ^ mask).collect();
        let server_signature = sign(&sign(&salted, "Server Key"), &transcript);
        (format!("{unproved},p={}", BASE64.encode(proof)), format!("v={}", BASE64.encode(server_signature)))
    }
}

fn salted(password: &str, salt: &str, iterations: u32) -> [u8; 32] {
    static KNOWN: LazyLock<Mutex<HashMap<String, [u8; 32]>>> = LazyLock::new(Mutex::default);
    *KNOWN.lock().entry(format!("{iterations}:{salt}:{password}")).or_insert_with(|| {
        let (mut key, salt) = ([0; 32], BASE64.decode(salt).unwrap());
        let iterations = iterations.try_into().unwrap();
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, iterations, &salt, password.as_bytes(), &mut key);
        key
    })
}

fn sign(key: &[u8], text: &str) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes()).as_ref().to_vec()
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, bytes).as_ref().to_vec()
}
