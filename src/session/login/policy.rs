//! What one version of the configuration says about who gets in.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use super::packet::clip_name;
use crate::auth::{Credential, Salter, ScramError, Verifier};
use crate::config::{Config, Listen, UserSecret};
use crate::tls::{Acceptor, TlsError};

/// A configuration under which no one should be let in.
#[derive(Debug, thiserror::Error)]
pub enum GateError {
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Scram(#[from] ScramError),
    #[error(
        "auth.users: the verifier of {0:?} is damaged. Copy the role's whole rolpassword from pg_authid."
    )]
    Verifier(String),
    #[error("auth.query_user: give {0:?} a password in auth.users.")]
    QueryUser(String),
    #[error(
        "listen: {0} is open to the network and the upstream has no password, so anyone who reaches it could log \
         in. Give the upstream a password, name users in auth.users, or set auth.allow_passwordless_upstream = true."
    )]
    Exposed(Listen),
}

pub struct KnownUser {
    pub verifier: Verifier,
    password: Option<Credential>,
}

pub struct Policy {
    pub config: Arc<Config>,
    pub acceptor: Option<Acceptor>,
    users: HashMap<String, KnownUser>,
    /// A client gets in although neither the proxy nor Postgres has checked a password.
    pub admits_unchecked: bool,
    /// Postgres may want no password, and then the client is not asked for one.
    pub tries_without_password: bool,
}

impl Policy {
    pub fn new(config: Arc<Config>, salter: &Salter) -> Result<Self, GateError> {
        let Config { upstream, auth, .. } = &*config;
        let exposed =
            config.listen.iter().find(|it| matches!(it, Listen::Tcp(address) if !is_loopback(address.ip())));
        let has_own_users = !auth.users.is_empty() || auth.query.is_some();
        if let Some(address) = exposed
            && upstream.password.is_none()
            && !has_own_users
            && !auth.allow_passwordless_upstream
        {
            return Err(GateError::Exposed(address.clone()));
        }
        let admits_unchecked = auth.allow_passwordless_upstream || (exposed.is_none() && !has_own_users);

        let own = upstream.password.clone().map(|password| (&upstream.user, UserSecret::Password(password)));
        let listed = auth.users.iter().map(|user| (&user.name, user.secret.clone()));
        let users = own.into_iter().chain(listed).map(|(name, secret)| {
            let name = clip_name(name);
            Ok((name.to_owned(), KnownUser::new(name, &secret, salter)?))
        });
        let policy = Self {
            users: users.collect::<Result<_, GateError>>()?,
            acceptor: Acceptor::new(&config.tls)?,
            admits_unchecked,
            tries_without_password: admits_unchecked && upstream.password.is_none(),
            config: config.clone(),
        };
        match &auth.query_user {
            Some(name) if *name != upstream.user && policy.password_of(name).is_none() => {
                Err(GateError::QueryUser(name.clone()))
            }
            _ => Ok(policy),
        }
    }

    pub fn user(&self, name: &str) -> Option<&KnownUser> {
        self.users.get(clip_name(name))
    }

    pub fn password_of(&self, name: &str) -> Option<&Credential> {
        self.user(name)?.password.as_ref()
    }
}

impl KnownUser {
    fn new(name: &str, secret: &UserSecret, salter: &Salter) -> Result<Self, GateError> {
        Ok(match secret {
            UserSecret::Password(password) => Self {
                verifier: salter.verifier(name, password.expose().as_bytes()),
                password: Some(Credential::password(password.expose())),
            },
            UserSecret::Verifier(stored) => Self {
                verifier: Verifier::parse(stored.expose()).ok_or_else(|| GateError::Verifier(name.into()))?,
                password: None,
            },
        })
    }
}

pub fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}
