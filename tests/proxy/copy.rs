//! COPY, in which the protocol's usual rules are suspended.

use std::time::Duration;

use crate::on_each_version;
use crate::scene::Client::{A, B};
use crate::scene::Scene;
use crate::support::Version;
use crate::support::message::{copy_data, copy_done, copy_fail, flush, query, sync, unnamed};

on_each_version!(
    sync_is_ignored_during_copy_in,
    copy_messages_after_an_error_hold_no_backend,
    copy_out_passes,
    a_copy_may_wait_on_a_lock_for_longer_than_the_stall_timeout,
);

const TABLE: &str = "CREATE TABLE t (n int)";
const COPY: &str = "COPY t FROM STDIN";
const READ: &str = "SELECT n FROM t ORDER BY n";

async fn sync_is_ignored_during_copy_in(version: Version) {
    let script = [
        A.send(&[query(COPY)], "G"),
        A.send(&[copy_data("1\n2"), sync(), flush(), copy_data("\n"), copy_done()], "Z"),
        B.query(READ),
        // As libpq and tokio-postgres do it.
        A.send(&[unnamed(COPY, &[]), sync()], "G"),
        A.sync(&[copy_data("3\n"), copy_done()]),
        B.query(READ),
        A.sync(&[unnamed(COPY, &[]), sync(), copy_data("4\n"), sync(), copy_done()]),
        B.query(READ),
        A.send(
            &[
                query(format!("{COPY}; {COPY}")),
                copy_data("5\n"),
                copy_done(),
                sync(),
                copy_done(),
                query(READ),
            ],
            "ZZ",
        ),
        B.query(READ),
    ];
    Scene::new(version, 1).await.compare(TABLE, &script).await;
}

async fn copy_messages_after_an_error_hold_no_backend(version: Version) {
    let script = [
        A.send(&[query(COPY), copy_data("1\nbad\n")], "Z"),
        B.query(READ),
        A.send(&[copy_data("2\n")], ""),
        B.query(READ),
        A.send(&[copy_done(), copy_fail("late")], ""),
        B.query(READ),
        A.send(&[query(COPY), copy_data("3\n"), copy_fail("changed my mind")], "Z"),
        B.query(READ),
        A.send(&[unnamed(COPY, &[]), sync(), copy_data("bad\n")], "E"),
        A.sync(&[copy_data("4\n"), copy_done()]),
        B.query(READ),
        // With no COPY under way, both Syncs are answered.
        A.send(
            &[unnamed("COPY missing FROM STDIN", &[]), sync(), copy_data("5\n"), copy_done(), sync()],
            "ZZ",
        ),
        B.query(READ),
        A.send(&[query(COPY), sync(), copy_data("bad\n"), sync(), copy_done()], "ZZ"),
        B.query(READ),
        A.query(READ),
    ];
    Scene::new(version, 1).await.compare(TABLE, &script).await;
}

async fn copy_out_passes(version: Version) {
    let script = [
        A.query("COPY (SELECT generate_series(1, 5000)) TO STDOUT"),
        B.sync(&[unnamed("COPY (SELECT 1, 'x') TO STDOUT (FORMAT binary)", &[]), unnamed("SELECT 2", &[])]),
        A.query("COPY (SELECT 1 / (3 - generate_series(1, 5))) TO STDOUT"),
        B.query("SELECT 1"),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

/// A backend that does not read is not a dead network, though both leave bytes unsent.
async fn a_copy_may_wait_on_a_lock_for_longer_than_the_stall_timeout(version: Version) {
    let mut scene = Scene::with(version, |proxy| proxy.config("pool.stall_timeout = '1s'")).await;
    scene.reset("CREATE TABLE t (line text)").await;
    let mut client = scene.proxy.raw().await;
    scene.admin.execute("BEGIN; LOCK t").await;
    let data = copy_data("x".repeat(99_999) + "\n").repeat(100);
    let unlock = async {
        tokio::time::sleep(Duration::from_millis(2500)).await;
        scene.admin.execute("COMMIT").await;
    };
    tokio::join!(client.send([query(COPY), data, copy_done()].concat()), unlock);
    assert_eq!(client.until_ready().await.ok()[1].strings(), ["COPY 100"]);
}
