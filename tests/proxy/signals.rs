//! SIGTERM drains, and SIGHUP reloads.

use nix::sys::signal::Signal;

use crate::on_each_version;
use crate::scene::{Scene, new_role};
use crate::support::message::query;
use crate::support::scram::cheap_verifier;
use crate::support::{Postgres, Proxy, Version, eventually};

on_each_version!(
    sigterm_lets_open_transactions_finish,
    sigterm_waits_no_longer_than_its_deadline,
    a_statement_can_be_cancelled_during_the_drain,
    sighup_applies_a_good_file_and_ignores_a_bad_one,
    sighup_rotates_a_password_under_a_connected_client,
);

async fn sigterm_lets_open_transactions_finish(version: Version) {
    let mut scene = Scene::with(version, |proxy| proxy.config("drain_timeout = '10m'")).await;
    let (mut idle, mut pinned, mut working) =
        (scene.proxy.raw().await, scene.proxy.raw().await, scene.proxy.raw().await);
    pinned.execute("LISTEN draining").await;
    working.execute("BEGIN; CREATE TABLE t (n int)").await;

    scene.proxy.signal(Signal::SIGTERM);
    assert_eq!(idle.until_closed().await.sqlstate(), "57P01");
    assert_eq!(pinned.until_closed().await.sqlstate(), "57P01");
    assert_eq!(scene.proxy.get("/readyz").await.0, 503);
    assert_eq!(scene.proxy.try_raw(&[]).await.err().unwrap().sqlstate(), "57P03");

    working.execute("INSERT INTO t VALUES (1)").await;
    assert_eq!(working.execute("COMMIT").await[0].strings(), ["COMMIT"]);
    assert_eq!(working.until_closed().await.sqlstate(), "57P01");
    assert!(scene.proxy.exited().await.success());
    assert_eq!(scene.admin.value("SELECT n FROM t").await, "1");
}

async fn sigterm_waits_no_longer_than_its_deadline(version: Version) {
    let mut scene = Scene::with(version, |proxy| proxy.config("drain_timeout = '200ms'")).await;
    let (mut dawdling, mut running) = (scene.proxy.raw().await, scene.proxy.raw().await);
    dawdling.execute("BEGIN; CREATE TABLE t ()").await;
    running.send(query("SELECT pg_sleep(600)")).await;
    scene.wait_for_backends("wait_event = 'PgSleep'", 1).await;

    scene.proxy.signal(Signal::SIGTERM);
    assert_eq!(dawdling.until_closed().await.sqlstate(), "57P01");
    assert_eq!(running.until_closed().await.sqlstate(), "57P01");
    scene.proxy.exited().await;
    scene.wait_for_backends("true", 0).await;
    assert_eq!(scene.admin.value("SELECT to_regclass('t')").await, "NULL");
}

async fn a_statement_can_be_cancelled_during_the_drain(version: Version) {
    let config = "drain_timeout = '10m'\nlimits.login_timeout = '10m'";
    let mut scene = Scene::with(version, |proxy| proxy.config(config)).await;
    let (mut idle, mut running) = (scene.proxy.raw().await, scene.proxy.raw().await);
    running.send(query("SELECT pg_sleep(600)")).await;
    scene.wait_for_backends("wait_event = 'PgSleep'", 1).await;

    scene.proxy.signal(Signal::SIGTERM);
    idle.until_closed().await;
    let _silent_latecomer = scene.proxy.socket().await;
    scene.proxy.cancel(&running.cancel_key()).await;
    assert_eq!(running.until_ready().await.sqlstate(), "57014");
    assert!(scene.proxy.exited().await.success());
}

async fn sighup_applies_a_good_file_and_ignores_a_bad_one(version: Version) {
    let mut scene = Scene::with(version, |proxy| proxy.config("pool_size = 1")).await;
    let (mut holder, mut waiter) = (scene.proxy.raw().await, scene.proxy.raw().await);
    holder.execute("BEGIN").await;
    waiter.send(query("SELECT 1")).await;
    scene.proxy.wait_for_metric("pghoist_clients_waiting", 1.0).await;

    scene.proxy.reload("pool_size = 2\nlimits.max_clients = 2").await;
    assert_eq!(waiter.until_ready().await.value(), "1");

    for bad in ["pool_size = [", "pool_syze = 1", "tls.cert = '/missing'\ntls.key = '/missing'"] {
        scene.proxy.reload(bad).await;
        assert_eq!(waiter.value("SELECT 2").await, "2");
        assert_eq!(scene.proxy.try_raw(&[]).await.err().unwrap().sqlstate(), "53300");
    }
    assert!(scene.proxy.log().contains("pool_syze"));
    assert_eq!(holder.execute("COMMIT").await[0].strings(), ["COMMIT"]);
}

async fn sighup_rotates_a_password_under_a_connected_client(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let role = new_role(&server, "").await;
    let users =
        |password: &str| format!("auth.users = [{{ name = {:?}, password = {password:?} }}]", role.user);
    let mut proxy = Proxy::to(&server).config(&users(&role.password)).start().await;
    let old = proxy.as_user(&role.user, &role.password);
    let mut client = old.raw().await;

    server.execute(&format!("ALTER ROLE {} PASSWORD '{}'", role.user, cheap_verifier("new"))).await;
    proxy.reload(&users("new")).await;
    assert_eq!(old.try_raw(&[]).await.err().unwrap().sqlstate(), "28P01");
    let kill = format!(
        "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = '{}'",
        role.user
    );
    eventually("its backends are gone", async || server.value(&kill).await == "0").await;
    assert_eq!(client.value("SELECT 1").await, "1");
    proxy.as_user(&role.user, "new").execute("SELECT 1").await;
}
