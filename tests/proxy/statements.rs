//! Prepared statements belong to their client, whichever backend it has.

use crate::on_each_version;
use crate::scene::Client::{A, B};
use crate::scene::Scene;
use crate::scene::Step::{Connect, NewBackends, Pinned};
use crate::support::Version;
use crate::support::message::{
    bind, close_statement, describe_statement, execute, parse, run, sync, unnamed,
};

on_each_version!(
    names_belong_to_the_client,
    the_unnamed_statement_survives_sync,
    deallocate_and_discard_act_on_protocol_names,
    sql_execute_finds_a_protocol_name,
    a_failed_parse_is_not_remembered,
    a_new_client_does_not_inherit_a_stale_plan,
    an_old_client_is_told_that_its_result_type_changed,
    the_same_text_keeps_each_clients_meaning,
    many_statements_outlast_what_a_backend_keeps,
);

async fn names_belong_to_the_client(version: Version) {
    let long = "n".repeat(63);
    let script = [
        A.sync(&[parse("s", "SELECT 'of A', $1::int", &[])]),
        B.sync(&[run("s", &["1"])]),
        B.sync(&[describe_statement("s")]),
        B.sync(&[close_statement("s"), parse("s", "SELECT 'of B'", &[]), run("s", &[])]),
        A.sync(&[describe_statement("s"), run("s", &["1"])]),
        A.sync(&[parse("s", "SELECT 2", &[])]),
        A.sync(&[run("s", &[])]),
        NewBackends,
        B.sync(&[describe_statement("s")]),
        A.sync(&[run("s", &["2"]), run("s", &["3"])]),
        B.sync(&[close_statement("s")]),
        B.sync(&[run("s", &[])]),
        A.sync(&[run("s", &["4"]), close_statement("s"), parse("s", "SELECT 5", &[]), run("s", &[])]),
        // Postgres reads only the first 63 bytes of a name.
        A.sync(&[parse(&format!("{long}1"), "SELECT 6", &[]), run(&format!("{long}2"), &[])]),
        Pinned(0),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn the_unnamed_statement_survives_sync(version: Version) {
    let script = [
        A.sync(&[parse("", "SELECT 'of A', $1::text", &[]), describe_statement("")]),
        B.sync(&[run("", &["1"])]),
        B.sync(&[unnamed("SELECT 'of B'", &[])]),
        A.sync(&[run("", &["1"])]),
        NewBackends,
        B.sync(&[run("", &[])]),
        B.query("SELECT 'a simple query ends it'"),
        B.sync(&[run("", &[])]),
        A.sync(&[describe_statement(""), run("", &["2"])]),
        B.query("BEGIN"),
        B.sync(&[parse("", "SET work_mem = 'much'", &[]), run("", &[])]),
        B.sync(&[describe_statement("")]),
        B.query("ROLLBACK"),
        A.sync(&[close_statement("")]),
        A.sync(&[run("", &["3"])]),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn deallocate_and_discard_act_on_protocol_names(version: Version) {
    let prepare = |name| parse(name, "SELECT 1", &[]);
    let script = [
        A.sync(&[prepare("one"), prepare("Two"), prepare("three"), prepare("four")]),
        B.sync(&[prepare("one"), run("one", &[])]),
        B.query("DEALLOCATE three"),
        A.query("DEALLOCATE ONE"),
        A.sync(&[run("one", &[])]),
        A.query("DEALLOCATE one"),
        B.sync(&[run("one", &[])]),
        NewBackends,
        A.sync(&[unnamed("DEALLOCATE PREPARE \"Two\"", &[]), prepare("Two")]),
        A.query("SELECT 1; DEALLOCATE four; SELECT 2"),
        A.sync(&[run("four", &[])]),
        A.query("SELECT 1 / 0; DEALLOCATE three"),
        A.sync(&[run("three", &[])]),
        A.query("BEGIN; DEALLOCATE ALL; ROLLBACK"),
        A.sync(&[run("three", &[])]),
        B.sync(&[run("one", &[])]),
        A.sync(&[prepare("three")]),
        B.query("DISCARD ALL"),
        B.sync(&[run("one", &[])]),
        A.sync(&[run("three", &[])]),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn sql_execute_finds_a_protocol_name(version: Version) {
    let script = [
        A.sync(&[parse("s", "SELECT $1::int + 1", &[])]),
        NewBackends,
        A.query("EXECUTE s (1)"),
        B.query("EXECUTE s (1)"),
        A.query("EXPLAIN (COSTS OFF) EXECUTE s (1)"),
        A.query("PREPARE s AS SELECT 1"),
        A.query("PREPARE taken AS SELECT 1"),
        A.sync(&[parse("taken", "SELECT 2", &[])]),
        A.sync(&[parse("taken", "SELECT missing", &[])]),
    ];
    Scene::new(version, 2).await.compare("", &script).await;
}

async fn a_failed_parse_is_not_remembered(version: Version) {
    let read = parse("s", "SELECT n FROM later", &[]);
    let script = [
        A.sync(&[read.clone(), parse("skipped", "SELECT 1", &[])]),
        A.sync(&[run("s", &[])]),
        A.sync(&[run("skipped", &[])]),
        B.query("CREATE TABLE later AS SELECT 1 AS n"),
        A.sync(&[read.clone(), run("s", &[])]),
        B.query("DROP TABLE later"),
        B.sync(std::slice::from_ref(&read)),
        B.sync(&[run("s", &[])]),
        NewBackends,
        A.sync(&[run("s", &[])]),
        B.query("CREATE TABLE later AS SELECT 2 AS n"),
        A.sync(&[run("s", &[])]),
        A.sync(&[unnamed("SELECT 1", &[])]),
        A.sync(&[parse("", "SELEKT", &[])]),
        A.sync(&[run("", &[])]),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn a_new_client_does_not_inherit_a_stale_plan(version: Version) {
    let read = [parse("s", "SELECT * FROM t WHERE n = $1", &[]), describe_statement("s"), run("s", &["1"])];
    let script = [
        A.sync(&read),
        B.query("ALTER TABLE t ADD COLUMN added text DEFAULT 'new'"),
        B.sync(&read),
        B.query("ALTER TABLE t ALTER n TYPE text"),
        Connect(A, vec![]),
        A.sync(&read),
        A.sync(&[run("s", &["1"])]),
    ];
    Scene::new(version, 1).await.compare("CREATE TABLE t AS SELECT 1 AS n", &script).await;
}

/// It would otherwise decode the new rows by the description that it was given for the old.
async fn an_old_client_is_told_that_its_result_type_changed(version: Version) {
    let script = [
        A.sync(&[parse("s", "SELECT n FROM t", &[]), describe_statement("s"), run("s", &[])]),
        B.query("ALTER TABLE t ALTER n TYPE real"),
        A.sync(&[run("s", &[])]),
        NewBackends,
        B.sync(&[parse("s", "SELECT n FROM t", &[]), run("s", &[])]),
        A.sync(&[run("s", &[])]),
        A.sync(&[close_statement("s"), parse("s", "SELECT n FROM t", &[]), run("s", &[])]),
    ];
    Scene::new(version, 1).await.compare("CREATE TABLE t AS SELECT 1 AS n", &script).await;
}

async fn the_same_text_keeps_each_clients_meaning(version: Version) {
    let text = "SELECT '01/02/2003'::date::text, '2003-01-02 00:00'::timestamptz = '2003-01-02 00:00Z', 'a\\\\b', $1";
    let script = [
        B.query("SET datestyle = 'ISO, DMY'; SET TIME ZONE 'CET'; SET standard_conforming_strings = off"),
        B.query("SET escape_string_warning = off"),
        A.sync(&[parse("s", text, &[23]), run("s", &["1"])]),
        B.sync(&[parse("s", text, &[23]), run("s", &["1"])]),
        A.sync(&[parse("wide", text, &[20]), describe_statement("wide"), run("wide", &["1"])]),
        A.sync(&[run("s", &["1"])]),
        B.sync(&[run("s", &["1"])]),
        // A portal outlives its statement.
        A.query("BEGIN"),
        A.send(&[bind("p", "s", &["1"]), close_statement("s"), sync(), execute("p", 0), sync()], "ZZ"),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn many_statements_outlast_what_a_backend_keeps(version: Version) {
    let scene = Scene::new(version, 1).await;
    let mut client = scene.proxy.raw().await;
    let chunks = || (0..15).map(|chunk| chunk * 200..(chunk + 1) * 200);
    for chunk in chunks() {
        client
            .sync(&chunk.map(|n| parse(&format!("s{n}"), format!("SELECT {n}"), &[])).collect::<Vec<_>>())
            .await
            .ok();
    }
    for chunk in chunks() {
        let replies =
            client.sync(&chunk.clone().map(|n| run(&format!("s{n}"), &[])).collect::<Vec<_>>()).await;
        assert_eq!(replies.tags(), "2DC".repeat(200) + "Z");
        assert_eq!(replies.rows(), chunk.map(|n| n.to_string()).collect::<Vec<_>>());
    }
}
