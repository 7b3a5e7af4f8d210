//! A replication connection gets a backend of its own, outside the pool.

use std::process::Command;

use crate::on_each_version;
use crate::support::message::{copy_done, query};
use crate::support::{Postgres, Proxy, Scratch, Version, eventually};

on_each_version!(replication_passes_through_one_to_one, a_busy_server_is_not_taken_for_a_stalled_one);

async fn replication_passes_through_one_to_one(version: Version) {
    let postgres = Postgres::private(version).settings("wal_level = logical").start();
    let server = postgres.endpoint();
    let proxy = Proxy::to(&server).pool_size(1).start().await;
    let mut ordinary = proxy.raw().await;
    ordinary.execute("CREATE TABLE t (note text); CREATE PUBLICATION everything FOR ALL TABLES").await;

    let logical = [("replication", "database"), ("application_name", "subscriber")];
    assert_eq!(
        proxy.as_user(&server.user, "wrong").try_raw(&logical).await.err().unwrap().sqlstate(),
        "28P01"
    );
    let mut subscriber = proxy.raw_with(&logical).await;
    assert_eq!(subscriber.parameters, server.raw_with(&logical).await.parameters);
    subscriber.execute("CREATE_REPLICATION_SLOT s TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT").await;
    subscriber
        .send(query(
            "START_REPLICATION SLOT s LOGICAL 0/0 (proto_version '1', publication_names 'everything')",
        ))
        .await;
    subscriber.until(b'W').await.ok();

    ordinary.execute("INSERT INTO t VALUES ('streamed')").await;
    while !subscriber.next().await.body.ends_with(b"streamed") {}
    subscriber.send(copy_done()).await;
    assert_eq!(subscriber.until_ready().await.ok().status(), Some('I'));

    subscriber.send(query("SELECT pg_sleep(600)")).await;
    let count = |condition: &str| format!("SELECT count(*) FROM pg_stat_activity WHERE {condition}");
    eventually("it sleeps", async || ordinary.value(&count("wait_event = 'PgSleep'")).await == "1").await;
    proxy.cancel(&subscriber.cancel_key()).await;
    assert_eq!(subscriber.until_ready().await.sqlstate(), "57014");
    drop(subscriber);
    eventually("its backend ends", async || {
        ordinary.value(&count("backend_type = 'walsender'")).await == "0"
    })
    .await;

    let backup = Scratch::create();
    let mut command = Command::new(version.program("pg_basebackup"));
    let output = command
        .args(["--checkpoint=fast", "--no-sync", "-Ft", "-d", &proxy.url(), "-D"])
        .arg(backup.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(backup.path().join("base.tar").exists());
}

async fn a_busy_server_is_not_taken_for_a_stalled_one(version: Version) {
    let proxy =
        Proxy::to(&Postgres::shared(version).endpoint()).config("pool.stall_timeout = '1s'").start().await;
    // Such a setting gets a connection of its own too.
    let mut client = proxy.raw_with(&[("ignore_system_indexes", "off")]).await;
    let length = 8 << 20;
    client
        .send(
            [query("SELECT pg_sleep(3)"), query(format!("SELECT length('{}')", "x".repeat(length)))].concat(),
        )
        .await;
    client.until_ready().await.ok();
    assert_eq!(client.until_ready().await.value(), length.to_string());
}
