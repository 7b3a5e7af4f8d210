//! What one client leaves on a backend, or fails to get, costs no other client anything.

use crate::on_each_version;
use crate::scene::Client::{A, B};
use crate::scene::Step::{NewBackends, Pinned};
use crate::scene::{Scene, new_role};
use crate::support::Version;
use crate::support::message::{describe_statement, flush, parse, query, run, sync, unnamed};

on_each_version!(
    work_behind_a_refused_begin_never_runs,
    a_setting_that_cannot_be_reset_stays_its_owners_problem,
    a_relative_time_is_not_shared_between_clients,
    preparing_without_a_sync_holds_no_backend,
    leaving_a_default_role_is_a_setting,
    a_prepared_fetch_may_change_its_columns,
    what_sql_execute_sets_is_followed,
    sql_execute_is_described_as_what_it_names,
    a_huge_setting_pins_and_is_not_copied,
);

const TENANT: &str = "SELECT nullif(current_setting('app.tenant', true), '')";

async fn work_behind_a_refused_begin_never_runs(version: Version) {
    let mut scene = Scene::with(version, |proxy| proxy.pool_size(1).config("pool.wait_timeout = '1s'")).await;
    scene.reset("CREATE TABLE t (n int)").await;
    let (mut holder, mut client) = (scene.proxy.raw().await, scene.proxy.raw().await);
    holder.execute("BEGIN").await;
    client.send([query("BEGIN"), unnamed("INSERT INTO t VALUES (1)", &[]), sync()].concat()).await;
    assert_eq!(client.next().await.sqlstate(), "53300");
    holder.execute("COMMIT").await;
    assert_eq!(client.until_closed().await.tags(), "");
    assert_eq!(scene.admin.value("SELECT count(*) FROM t").await, "0");
}

async fn a_setting_that_cannot_be_reset_stays_its_owners_problem(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    let function = "CREATE FUNCTION f() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END'";
    let script = [A.query("SET plpgsql.misspelt = 1"), A.query("SELECT f()"), B.query("SELECT 2")];
    scene.compare(function, &script).await;
}

async fn a_relative_time_is_not_shared_between_clients(version: Version) {
    let scene = Scene::new(version, 2).await;
    let (mut early, mut late) = (scene.proxy.raw().await, scene.proxy.raw().await);
    let prepare = [parse("s", "SELECT extract(epoch FROM 'now'::timestamptz)", &[])];
    early.execute("BEGIN").await;
    early.sync(&prepare).await.ok();
    let frozen = early.sync(&[run("s", &[])]).await.value();
    late.sync(&prepare).await.ok();
    early.execute("COMMIT").await;
    assert_ne!(late.sync(&[run("s", &[])]).await.value(), frozen);
}

async fn preparing_without_a_sync_holds_no_backend(version: Version) {
    let prepare = A.send(&[parse("s", "SELECT 1", &[]), describe_statement("s"), flush()], "T");
    let script = [B.query("SELECT 0"), prepare, B.query("SELECT 2"), A.sync(&[run("s", &[])])];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn leaving_a_default_role_is_a_setting(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    let humble = new_role(&scene.direct, "").await.user;
    let setup = format!("ALTER ROLE {} SET role = {humble}", scene.direct.user);
    let who = "SELECT current_user";
    let script = [
        A.query("SET ROLE NONE"),
        B.query(who),
        A.query(who),
        A.query("RESET ROLE"),
        B.query(who),
        A.query(who),
    ];
    scene.compare(&setup, &script).await;
}

async fn a_prepared_fetch_may_change_its_columns(version: Version) {
    let script = [
        A.query("BEGIN; DECLARE c CURSOR FOR SELECT 1"),
        A.sync(&[parse("s", "FETCH ALL FROM c", &[]), run("s", &[])]),
        A.query("COMMIT"),
        NewBackends,
        A.query("BEGIN; DECLARE c CURSOR FOR SELECT 'a', 2"),
        A.sync(&[run("s", &[])]),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn what_sql_execute_sets_is_followed(version: Version) {
    let script = [
        A.sync(&[parse("s", "SELECT set_config('app.tenant', '42', false)", &[])]),
        A.query("EXECUTE s"),
        B.query(TENANT),
        A.query(TENANT),
        A.query("PREPARE p(text) AS SELECT set_config('app.other', $1, false)"),
        A.query("EXECUTE p('7')"),
        A.query("DEALLOCATE p"),
        B.query("SELECT nullif(current_setting('app.other', true), '')"),
        A.query("SHOW app.other"),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn sql_execute_is_described_as_what_it_names(version: Version) {
    let script = [
        A.sync(&[parse("s", "SELECT 1 AS one", &[])]),
        A.sync(&[parse("e", "EXECUTE s", &[]), describe_statement("e")]),
        NewBackends,
        A.sync(&[describe_statement("e"), run("e", &[])]),
        A.sync(&[parse("", "EXECUTE s", &[]), describe_statement("")]),
        B.query("EXECUTE s"),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn a_huge_setting_pins_and_is_not_copied(version: Version) {
    let script = [
        A.query("SELECT length(set_config('app.tenant', repeat('x', 1000000), false))"),
        Pinned(1),
        B.query(TENANT),
        A.query("SELECT length(current_setting('app.tenant'))"),
        A.query("DISCARD ALL"),
        Pinned(0),
    ];
    Scene::new(version, 2).await.compare("", &script).await;
}
