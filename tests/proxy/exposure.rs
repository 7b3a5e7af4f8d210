//! What changes for clients that come from the network. These tests stay on loopback, so they run the
//! gate in this process and tell it that the peer is elsewhere.

use std::sync::Arc;

use arc_swap::ArcSwap;
use pghoist::internals::config::{Config, Listen};
use pghoist::internals::pool::Pools;
use pghoist::internals::pool::dial::Dialer;
use pghoist::internals::session::login::{Arrival, Gate, GateError};
use pghoist::internals::wire::Stream;
use pghoist::internals::wire::backend::Status;
use tokio::net::TcpListener;

use crate::certificates::Authority;
use crate::on_each_version;
use crate::scene::new_role;
use crate::support::{Endpoint, Postgres, Raw, Replies, Scratch, Version};

on_each_version!(
    a_password_is_asked_for_only_in_private,
    a_passwordless_upstream_is_not_opened_to_the_network_by_accident,
    failed_logins_leave_no_pool,
);

const AFAR: &str = "192.0.2.1:5000";
const NEAR: &str = "[::ffff:127.0.0.1]:5000";

fn exposed(upstream: &Endpoint) -> Config {
    Config {
        listen: vec![Listen::Tcp("0.0.0.0:6432".parse().unwrap())],
        ..Config::new(upstream.url().parse().unwrap())
    }
}

fn gate(config: Config) -> Result<(Gate, Arc<Pools>), GateError> {
    let config = Arc::new(config);
    let pools = Pools::new(Arc::new(ArcSwap::new(config.clone())), Dialer::new(&config).unwrap());
    Ok((Gate::new(config, pools.clone())?, pools))
}

/// What the gate says to one login.
async fn attempt(gate: &Gate, who: &Endpoint, peer: &str, tls: Option<&Authority>) -> Replies {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = who.at("127.0.0.1", listener.local_addr().unwrap().port());
    let server = async {
        let stream = Stream::Tcp(listener.accept().await.unwrap().0);
        if let Some(Arrival::Client(mut client)) = gate.admit(stream, peer.parse().ok(), None).await {
            Status::Idle.put(&mut client.link.outbound);
            client.link.flush().await.unwrap();
        }
    };
    let client = async {
        let mut raw = match tls {
            Some(authority) => authority.connect(&endpoint).await.unwrap(),
            None => Raw::over(endpoint.socket().await, &endpoint),
        };
        let _ = raw.log_in(&[]).await;
        raw.greeting
    };
    tokio::join!(server, client).1
}

async fn a_password_is_asked_for_only_in_private(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let other = new_role(&server, "").await;
    let (authority, files) = (Authority::new("root"), Scratch::create());
    let identity = authority.issue("localhost");
    let mut config = exposed(&server);
    config.tls.cert = Some(files.write("crt", identity.certificate).into());
    config.tls.key = Some(files.write("key", identity.key).into());
    let (gate, _) = gate(config).unwrap();

    attempt(&gate, &other, NEAR, None).await.ok();
    attempt(&gate, &other, AFAR, Some(&authority)).await.ok();
    attempt(&gate, &server, AFAR, None).await.ok();
    let in_clear = attempt(&gate, &other, AFAR, None).await;
    let wrong = attempt(&gate, &server.as_user(&server.user, "wrong"), AFAR, None).await;
    assert_eq!(
        (in_clear.tags(), in_clear.sqlstate(), &in_clear[0]),
        (wrong.tags(), "28P01".into(), &wrong[0])
    );
}

async fn a_passwordless_upstream_is_not_opened_to_the_network_by_accident(version: Version) {
    let postgres = Postgres::private(version).hba("host all all 127.0.0.1/32 trust").start();
    let server = postgres.endpoint();
    let passwordless = server.as_user(&server.user, "");
    let error = gate(exposed(&passwordless)).err().unwrap().to_string();
    assert!(error.contains("auth.allow_passwordless_upstream"), "{error}");

    // The URL's password is one that Postgres never asks for. It guards only its own user.
    let (guarded, _) = gate(exposed(&new_role(&server, "").await)).unwrap();
    for peer in [NEAR, AFAR] {
        assert_eq!(
            attempt(&guarded, &server.as_user(&server.user, "anything"), peer, None).await.sqlstate(),
            "28P01"
        );
    }

    let mut config = exposed(&passwordless);
    config.auth.allow_passwordless_upstream = true;
    attempt(&gate(config).unwrap().0, &passwordless, AFAR, None).await.ok();
}

async fn failed_logins_leave_no_pool(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let (gate, pools) = gate(exposed(&server)).unwrap();
    assert_eq!(attempt(&gate, &server.as_user("made_up", "x"), NEAR, None).await.sqlstate(), "28P01");
    assert_eq!(attempt(&gate, &server.as_user("made_up", "x"), AFAR, None).await.sqlstate(), "28P01");
    assert_eq!(attempt(&gate, &server.in_database("made_up"), NEAR, None).await.sqlstate(), "3D000");
    assert!(pools.snapshot().is_empty());
}
