//! TLS between clients and the proxy.

use std::process::Command;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::certificates::Authority;
use crate::on_each_version;
use crate::scene::Scene;
use crate::support::message::{self, PROTOCOL_3_0};
use crate::support::{Postgres, Proxy, Raw, Scratch, Version};

on_each_version!(
    scram_binds_to_the_certificate,
    direct_negotiation_needs_alpn,
    nothing_sent_in_clear_crosses_the_handshake,
    plain_connections_can_be_forbidden,
    a_reload_swaps_the_certificate_and_keeps_clients,
);

async fn encrypted(version: Version, config: &str) -> (Scene, Authority, Scratch) {
    let (authority, files) = (Authority::new("root"), Scratch::create());
    let identity = authority.issue("localhost").config(&files);
    (
        Scene::with(version, |proxy| proxy.pool_size(1).config(&identity).config(config)).await,
        authority,
        files,
    )
}

async fn scram_binds_to_the_certificate(version: Version) {
    let (scene, authority, files) = encrypted(version, "").await;
    let mut client = authority.connect(&scene.proxy).await.unwrap();
    client.log_in(&[]).await.unwrap();
    let large = "x".repeat(300_000);
    assert_eq!(client.value(&format!("SELECT '{large}'")).await, large);

    let mut misled = authority.connect(&scene.proxy).await.unwrap();
    misled.bind_to = Some(b"a certificate in the middle".into());
    assert!(misled.log_in(&[]).await.unwrap_err().message().contains("channel binding"));

    let root = files.write("root.crt", &authority.identity.certificate);
    let url = scene.proxy.at("localhost", scene.proxy.port).url();
    let url =
        format!("{url}?hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert={root}&channel_binding=require");
    let psql =
        Command::new(Version::V15.program("psql")).args(["-XAtc", "SELECT 42", &url]).output().unwrap();
    assert_eq!(psql.stdout, b"42\n", "{}", String::from_utf8_lossy(&psql.stderr));
}

async fn direct_negotiation_needs_alpn(version: Version) {
    let (scene, authority, _files) = encrypted(version, "").await;
    let direct =
        async |alpn: &[&str]| authority.shake_hands(scene.proxy.socket().await, &scene.proxy, alpn).await;
    let mut client = direct(&["postgresql"]).await.unwrap();
    client.log_in(&[]).await.unwrap();
    assert_eq!(client.value("SELECT 1").await, "1");

    // A client behind a TLS tunnel does not know of it.
    let mut tunnelled = direct(&["postgresql"]).await.unwrap().into_socket();
    tunnelled.write_all(&message::ssl_request()).await.unwrap();
    assert_eq!(tunnelled.read_u8().await.unwrap(), b'N');
    Raw::over(tunnelled, &scene.proxy).log_in(&[]).await.unwrap();

    assert!(direct(&["h2"]).await.is_err());
    let mut nameless = direct(&[]).await.unwrap();
    nameless.send(message::startup(PROTOCOL_3_0, &[("user", "x")])).await;
    assert_eq!(nameless.try_next().await, None);
}

async fn nothing_sent_in_clear_crosses_the_handshake(version: Version) {
    let (scene, authority, _files) = encrypted(version, "").await;
    let injected = message::startup(PROTOCOL_3_0, &[("user", &scene.proxy.user)]);
    let mut together = Raw::over(scene.proxy.socket().await, &scene.proxy);
    together.send([message::ssl_request(), injected.clone()].concat()).await;
    assert_eq!(together.until_closed().await.sqlstate(), "08P01");

    let mut socket = scene.proxy.socket().await;
    socket.write_all(&message::ssl_request()).await.unwrap();
    assert_eq!(socket.read_u8().await.unwrap(), b'S');
    socket.write_all(&injected).await.unwrap();
    assert!(authority.shake_hands(socket, &scene.proxy, &[]).await.is_err());

    let mut twice = authority.connect(&scene.proxy).await.unwrap();
    twice.send(message::ssl_request()).await;
    assert_eq!(twice.until_closed().await.sqlstate(), "08P01");
}

async fn plain_connections_can_be_forbidden(version: Version) {
    let (mut scene, authority, _files) = encrypted(version, "tls.require = true").await;
    assert_eq!(scene.proxy.try_raw(&[]).await.err().unwrap().sqlstate(), "28000");

    let mut client = authority.connect(&scene.proxy).await.unwrap();
    client.log_in(&[]).await.unwrap();
    client.send(message::query("SELECT pg_sleep(600)")).await;
    scene.wait_for_backends("wait_event = 'PgSleep'", 1).await;
    scene.proxy.cancel(&client.cancel_key()).await;
    assert_eq!(client.until_ready().await.sqlstate(), "57014", "older drivers cancel in clear");
}

async fn a_reload_swaps_the_certificate_and_keeps_clients(version: Version) {
    let (mut scene, old, files) = encrypted(version, "").await;
    let mut earlier = old.connect(&scene.proxy).await.unwrap();
    earlier.log_in(&[]).await.unwrap();
    let mut midway = old.connect(&scene.proxy).await.unwrap();

    let new = Authority::new("new root");
    let config = new.issue("localhost").config(&files);
    scene.proxy.reload(&config).await;
    new.connect(&scene.proxy).await.unwrap().log_in(&[]).await.unwrap();
    midway.log_in(&[]).await.unwrap();

    files.write("proxy.key", old.issue("localhost").key);
    scene.proxy.reload(&config).await;
    assert!(scene.proxy.log().contains("is not the key of the first certificate"));
    new.connect(&scene.proxy).await.unwrap().log_in(&[]).await.unwrap();
    assert_eq!(earlier.value("SELECT 1").await, "1");
}

#[tokio::test]
async fn unusable_files_stop_the_start_and_name_the_setting() {
    let (server, files) = (Postgres::shared(Version::V15).endpoint(), Scratch::create());
    let config = Authority::new("root").issue("localhost").config(&files);
    files.write("proxy.crt", "not a certificate");
    let log = Proxy::to(&server).config(&config).try_start().await.err().unwrap();
    assert!(log.contains("tls.cert") && log.contains("holds no PEM certificate"), "{log}");
}
