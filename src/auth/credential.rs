//! What the proxy holds in order to log in to Postgres as some user.

use std::fmt;
use std::sync::Arc;

use md5::{Digest, Md5};
use parking_lot::Mutex;

use super::keys::{Keys, Salting, same};

/// A password, SCRAM keys that a client's proof revealed, or (the default) nothing. Cheap to clone.
#[derive(Clone, Default)]
pub struct Credential(Kind);

#[derive(Clone, Default)]
enum Kind {
    #[default]
    Nothing,
    Password(Arc<Password>),
    Keys(Arc<Keys>),
}

struct Password {
    text: Vec<u8>,
    /// For the salt that Postgres sent last, which changes only with the password.
    keys: Mutex<Option<Arc<Keys>>>,
}

impl Credential {
    pub fn password(text: impl Into<Vec<u8>>) -> Self {
        Self(Kind::Password(Arc::new(Password { text: text.into(), keys: Mutex::default() })))
    }

    pub fn is_empty(&self) -> bool {
        matches!(self.0, Kind::Nothing)
    }

    pub fn cleartext(&self) -> Option<&[u8]> {
        match &self.0 {
            Kind::Password(password) => Some(&password.text),
            _ => None,
        }
    }

    /// The answer to AuthenticationMD5Password.
    pub fn md5_answer(&self, user: &str, salt: &[u8]) -> Option<String> {
        let stored =
            format!("{:x}", Md5::new().chain_update(self.cleartext()?).chain_update(user).finalize());
        Some(format!("md5{:x}", Md5::new().chain_update(stored).chain_update(salt).finalize()))
    }

    /// The keys for a server's salt. Keys that were passed through fit only the salt they came with.
    pub async fn scram_keys(&self, salting: &Salting) -> Option<Arc<Keys>> {
        let fitting = |keys: &Arc<Keys>| keys.salting == *salting;
        let password = match &self.0 {
            Kind::Nothing => return None,
            Kind::Keys(keys) => return Some(keys.clone()).filter(fitting),
            Kind::Password(password) => password.clone(),
        };
        let cached = password.keys.lock().clone().filter(fitting);
        if cached.is_some() {
            return cached;
        }
        let salting = salting.clone();
        let derive = move || {
            let keys = Arc::new(Keys::derive(&password.text, salting));
            *password.keys.lock() = Some(keys.clone());
            keys
        };
        tokio::task::spawn_blocking(derive).await.ok()
    }
}

impl From<Keys> for Credential {
    fn from(keys: Keys) -> Self {
        Self(Kind::Keys(Arc::new(keys)))
    }
}

impl PartialEq for Credential {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Kind::Nothing, Kind::Nothing) => true,
            (Kind::Password(ours), Kind::Password(theirs)) => same(&ours.text, &theirs.text),
            (Kind::Keys(ours), Kind::Keys(theirs)) => same(&ours.client_key, &theirs.client_key),
            _ => false,
        }
    }
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}
