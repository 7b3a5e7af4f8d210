//! From an accepted socket to a client that both the proxy and Postgres have let in.
//!
//! A login has two steps. The client shows a credential (`challenge`), and Postgres confirms that the
//! credential still opens that database (`approval`). Only then does a pool exist for it.

mod approval;
mod challenge;
mod lookup;
mod negotiate;
mod options;
mod packet;
mod policy;
mod refusal;
mod turns;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use pgwire::messages::startup::Authentication;
use tokio::time::timeout;

pub use packet::Startup;
#[cfg(feature = "internals")]
pub use packet::{Packet, take_packet};
pub use policy::GateError;

use crate::auth::{Credential, Salter, Verifier};
use crate::config::Config;
use crate::pool::dial::{Cause, DialError, Dialed, Login};
use crate::pool::{Pool, Pools};
use crate::wire::{Fault, Link, Stream};
use approval::Approvals;
use lookup::{Lookup, Stored};
use negotiate::Opening;
use policy::Policy;
use refusal::{Failures, Reason, Refusal};
use turns::Turns;

/// How long a refused client gets to take its error.
const FAREWELL: Duration = Duration::from_secs(1);

pub enum Arrival {
    Cancel {
        pid: i32,
        secret: Bytes,
    },
    Client(Admitted),
    /// `backend` was opened for this client alone, with its startup parameters.
    Replication {
        link: Link,
        backend: Dialed,
        long_cancel_key: bool,
    },
}

/// A client whose `link` has AuthenticationOk queued.
pub struct Admitted {
    pub link: Link,
    pub pool: Arc<Pool>,
    /// In the order that Postgres applies them, so a later one wins.
    pub settings: Vec<(Bytes, Bytes)>,
    /// The client speaks protocol 3.2.
    pub long_cancel_key: bool,
}

enum Access {
    Pooled(Arc<Pool>),
    Alone(Box<Dialed>),
}

pub struct Gate {
    policy: ArcSwap<Policy>,
    salter: Salter,
    pools: Arc<Pools>,
    approvals: Approvals,
    lookup: Lookup,
    /// Two queues, so that guessing passwords cannot hold up those who have shown theirs.
    proven: Turns,
    unproven: Turns,
    failures: Failures,
}

impl Gate {
    /// Blocks: reads certificates, and derives a key from each configured password.
    pub fn new(config: Arc<Config>, pools: Arc<Pools>) -> Result<Self, GateError> {
        let salter = Salter::new()?;
        Ok(Self {
            policy: ArcSwap::from_pointee(Policy::new(config, &salter)?),
            salter,
            pools,
            approvals: Approvals::default(),
            lookup: Lookup::default(),
            proven: Turns::default(),
            unproven: Turns::default(),
            failures: Failures::register(),
        })
    }

    /// Blocks as [`Self::new`] does. After an error nothing has changed.
    pub fn reload(&self, config: Arc<Config>) -> Result<(), GateError> {
        let policy = Arc::new(Policy::new(config, &self.salter)?);
        self.policy.store(policy.clone());
        self.lookup.forget_all();
        // Clients that stay connected need the new password for their next backend.
        for (database, user) in self.approvals.expire_all() {
            if let Some((pool, password)) = self.pools.find(&database, &user).zip(policy.password_of(&user)) {
                pool.set_credential(password.clone());
            }
        }
        Ok(())
    }

    /// `None` is a client that has left, or has been told why not. `peer` is absent on a Unix socket.
    /// Given a `closed` fault, all but cancel requests are turned away with it.
    pub async fn admit(
        &self,
        stream: Stream,
        peer: Option<SocketAddr>,
        closed: Option<Fault>,
    ) -> Option<Arrival> {
        let policy = self.policy.load_full();
        let limit = policy.config.limits.login_timeout;
        // Empty during the TLS handshake, when nothing can be said to the client.
        let mut link = Some(Link::new(stream));
        // Boxed, so that a session does not carry the login's state for the rest of its life.
        let login = Box::pin(self.receive(&mut link, &policy, peer, closed));
        let refusal = match timeout(limit, login).await {
            Ok(Ok(arrival)) => return Some(arrival),
            Ok(Err(refusal)) => refusal,
            Err(_) => Refusal::too_slow(limit),
        };
        self.failures.report(&refusal, peer);
        if let Some((mut link, fault)) = link.zip(refusal.fault) {
            fault.put(&mut link.outbound);
            let _ = timeout(FAREWELL, link.flush()).await;
        }
        None
    }

    async fn receive(
        &self,
        slot: &mut Option<Link>,
        policy: &Policy,
        peer: Option<SocketAddr>,
        closed: Option<Fault>,
    ) -> Result<Arrival, Refusal> {
        let startup = match negotiate::opening(slot, policy).await? {
            Opening::Cancel { pid, secret } => return Ok(Arrival::Cancel { pid, secret }),
            Opening::Startup(startup) => startup,
        };
        if let Some(fault) = closed {
            return Err(Refusal::uncounted(fault));
        }
        let link = slot.as_mut().ok_or_else(Refusal::left)?;
        let private =
            !matches!(link.stream, Stream::Tcp(_)) || peer.is_some_and(|it| policy::is_loopback(it.ip()));
        let access = self.authenticate(link, policy, &startup, private).await?;
        link.send(&Authentication::Ok);

        let link = slot.take().ok_or_else(Refusal::left)?;
        let long_cancel_key = startup.minor_version >= packet::NEWEST_MINOR_VERSION;
        Ok(match access {
            Access::Pooled(pool) => {
                Arrival::Client(Admitted { link, pool, settings: startup.settings, long_cancel_key })
            }
            Access::Alone(backend) => Arrival::Replication { link, backend: *backend, long_cancel_key },
        })
    }

    /// `private` says that no one else can read what the client sends.
    async fn authenticate(
        &self,
        link: &mut Link,
        policy: &Policy,
        startup: &Startup,
        private: bool,
    ) -> Result<Access, Refusal> {
        let user = startup.user.as_str();
        if let Some(known) = policy.user(user) {
            return self.by_scram(link, policy, startup, &known.verifier).await;
        }
        let why_not = match self.lookup.find(user, policy, &self.pools, &self.unproven).await? {
            Stored::Scram(verifier) => {
                let outcome = self.by_scram(link, policy, startup, &verifier).await;
                if outcome.is_err() {
                    self.lookup.forget(user);
                }
                return outcome;
            }
            Stored::Nothing => "auth.query finds no password for this user",
            Stored::Unknown => {
                if policy.tries_without_password && !self.approvals.knows_password(startup, policy) {
                    match self.confirm(policy, startup, &Credential::default(), false).await {
                        Err(error) if error.cause == Cause::PasswordWanted => {}
                        outcome => return outcome.map_err(|error| refused_upstream(link, user, error)),
                    }
                }
                if private {
                    let password = challenge::password(link, user).await?;
                    let outcome = self.confirm(policy, startup, &password, false).await;
                    return outcome.map_err(|error| refused_upstream(link, user, error));
                }
                "this user's password would cross the network in clear; set up tls, auth.users or auth.query"
            }
        };
        let decoy = challenge::scram(link, policy, user, &self.salter.decoy(user)).await;
        Err(decoy.err().unwrap_or_else(|| Refusal::wrong_password(user)).because(why_not))
    }

    async fn by_scram(
        &self,
        link: &mut Link,
        policy: &Policy,
        startup: &Startup,
        verifier: &Verifier,
    ) -> Result<Access, Refusal> {
        let keys = challenge::scram(link, policy, &startup.user, verifier).await?;
        let credential = policy.password_of(&startup.user).unwrap_or(&keys);
        let outcome = self.confirm(policy, startup, credential, true).await;
        outcome.map_err(|error| refused_upstream(link, &startup.user, error))
    }

    /// Has Postgres accept the credential, unless it did so lately. `proven` says that the proxy has
    /// checked it already.
    async fn confirm(
        &self,
        policy: &Policy,
        startup: &Startup,
        credential: &Credential,
        proven: bool,
    ) -> Result<Access, DialError> {
        let must_be_checked = !proven && !policy.admits_unchecked;
        let login = Login { must_be_checked, ..Login::new(&startup.database, &startup.user, credential) };
        let turns = if proven || self.approvals.ever_accepted(login) { &self.proven } else { &self.unproven };
        let Some(kind) = &startup.replication else {
            let interval = policy.config.auth.recheck_interval;
            return self.approvals.pool_for(login, interval, &self.pools, turns).await.map(Access::Pooled);
        };
        let extra = [&[("replication".into(), kind.clone())], &startup.settings[..]].concat();
        let dialer = self.pools.dialer();
        let backend = turns.take(login.user, dialer.log_in(Login { extra: &extra, ..login })).await?;
        Ok(Access::Alone(Box::new(backend)))
    }
}

fn refused_upstream(link: &mut Link, user: &str, error: DialError) -> Refusal {
    match error.cause {
        Cause::Unchecked => Refusal::wrong_password(user)
            .because("Postgres asks this user for no password; see auth.allow_passwordless_upstream"),
        Cause::Refused if error.fault.code() == refusal::WRONG_PASSWORD => {
            let why = error
                .fault
                .field(b'H')
                .map_or("Postgres refused the password".into(), String::from_utf8_lossy);
            Refusal::wrong_password(user).because(&why)
        }
        Cause::RefusedAfterLogin => {
            // In Postgres's own order, or libpq would try again over another transport.
            link.send(&Authentication::Ok);
            Refusal::new(Reason::Upstream, error.fault)
        }
        _ => Refusal::new(Reason::Upstream, error.into_refusal()),
    }
}
