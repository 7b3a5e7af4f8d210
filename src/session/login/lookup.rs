//! Finds a user's SCRAM verifier with `auth.query`.

use std::num::NonZeroUsize;
use std::time::Instant;

use lru::LruCache;
use parking_lot::Mutex;

use super::policy::Policy;
use super::refusal::{NOT_AUTHORIZED, Reason, Refusal};
use super::turns::Turns;
use crate::auth::Verifier;
use crate::pool::Pools;
use crate::pool::dial::{Cause, DialError, Login, first_row};
use crate::wire::Fault;
use crate::wire::frontend::Param;

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(10_000).unwrap();

pub enum Stored {
    Scram(Verifier),
    /// No such user, or one without a password.
    Nothing,
    /// There is no query, or it gave something that only Postgres can check, such as an MD5 hash.
    Unknown,
}

pub struct Lookup {
    found: Mutex<LruCache<String, (Verifier, Instant)>>,
}

impl Default for Lookup {
    fn default() -> Self {
        Self { found: Mutex::new(LruCache::new(REMEMBERED)) }
    }
}

impl Lookup {
    pub async fn find(
        &self,
        user: &str,
        policy: &Policy,
        pools: &Pools,
        turns: &Turns,
    ) -> Result<Stored, Refusal> {
        let auth = &policy.config.auth;
        let Some(query) = &auth.query else { return Ok(Stored::Unknown) };
        let remembered = || {
            let mut found = self.found.lock();
            let fresh = found.get(user).filter(|(_, asked)| asked.elapsed() < auth.recheck_interval);
            fresh.map(|(verifier, _)| Stored::Scram(verifier.clone()))
        };
        if let Some(stored) = remembered() {
            return Ok(stored);
        }
        let ask = async {
            match remembered() {
                Some(stored) => Ok(stored),
                None => self.ask(query, user, policy, pools).await,
            }
        };
        turns.take(user, ask).await.map_err(|error| match error.cause {
            Cause::Unreachable => Refusal::new(Reason::Upstream, error.into_refusal()),
            // The cause is about another user, and this client has proved nothing yet.
            _ => Refusal::new(
                Reason::Upstream,
                Fault::fatal(NOT_AUTHORIZED, "pghoist's auth.query failed; its log says why"),
            )
            .because(&error.fault.to_string()),
        })
    }

    /// On a connection of its own, so that a busy pool cannot hold up logins.
    async fn ask(
        &self,
        query: &str,
        user: &str,
        policy: &Policy,
        pools: &Pools,
    ) -> Result<Stored, DialError> {
        let (auth, upstream) = (&policy.config.auth, &policy.config.upstream);
        let dialer = pools.dialer();
        let asker = auth.query_user.as_deref().unwrap_or(&upstream.user);
        let credential = policy.password_of(asker).unwrap_or(dialer.own_credential());
        let database = auth.query_database.as_deref().unwrap_or(&upstream.dbname);
        let encoding = [("client_encoding".into(), "UTF8".into())];

        let asked = Instant::now();
        let mut dialed =
            dialer.log_in(Login { extra: &encoding, ..Login::new(database, asker, credential) }).await?;
        let row = first_row(&mut dialed.link, query, &[Param::text(user.to_owned())]).await;
        dialed.close().await;

        let failed = |fault| DialError { cause: Cause::RefusedAfterLogin, fault };
        let stored = match row.map_err(failed)?.as_deref() {
            None | Some([_, None]) => return Ok(Stored::Nothing),
            Some([_, Some(stored)]) => str::from_utf8(stored).ok().and_then(Verifier::parse),
            Some(_) => {
                return Err(failed(Fault::fatal(
                    NOT_AUTHORIZED,
                    "it must give two columns: name and verifier",
                )));
            }
        };
        Ok(stored.map_or(Stored::Unknown, |verifier| {
            self.found.lock().put(user.into(), (verifier.clone(), asked));
            Stored::Scram(verifier)
        }))
    }

    /// After a failed login, so that the next one sees a changed password.
    pub fn forget(&self, user: &str) {
        self.found.lock().pop(user);
    }

    pub fn forget_all(&self) {
        self.found.lock().clear();
    }
}
