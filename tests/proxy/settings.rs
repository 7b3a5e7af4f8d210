//! Settings follow their client and no other. With a pool of one, a client that was pinned would starve the other.

use crate::on_each_version;
use crate::scene::Client::{A, B};
use crate::scene::Step::{Connect, NewBackends, Pinned};
use crate::scene::{Scene, Step, new_role};
use crate::support::message::{bind_formats, execute, parse, query, run, sync, unnamed};
use crate::support::{Postgres, Version};

on_each_version!(
    every_way_to_set_follows_its_client,
    startup_settings_are_what_reset_returns_to,
    reset_inside_a_transaction_returns_to_the_startup_value,
    rollback_and_savepoints_undo_settings,
    set_config_is_followed_with_bound_arguments,
    roles_follow_their_client,
    resetting_the_session_user_returns_to_the_startup_role,
    a_deferrable_default_holds_up_no_one,
    leaving_read_only_is_not_taken_for_a_failover,
    a_custom_setting_is_never_seen_by_another_client,
    settings_that_hamper_the_proxys_own_statements_hurt_no_one,
    what_drivers_send_at_connect_does_not_pin,
);

/// Everything that the scripts change. A custom setting that was never set reads as empty.
const SHOW: &str = "SELECT current_user, session_user, nullif(current_setting('app.tenant', true), ''), \
    (SELECT string_agg(name || '=' || setting, ' ' ORDER BY name) FROM pg_settings WHERE name IN \
    ('work_mem', 'search_path', 'TimeZone', 'DateStyle', 'statement_timeout', 'application_name', \
     'client_encoding', 'default_transaction_isolation', 'default_transaction_read_only', 'xmloption', \
     'extra_float_digits', 'standard_conforming_strings', 'client_min_messages', 'IntervalStyle'))";

/// After each of A's steps, B looks for a leak and A for a loss.
fn watched(steps: impl IntoIterator<Item = Step>) -> Vec<Step> {
    let watched = steps.into_iter().flat_map(|step| [step, B.query(SHOW), A.query(SHOW)]);
    watched.chain([NewBackends, A.query(SHOW), B.query(SHOW)]).collect()
}

async fn every_way_to_set_follows_its_client(version: Version) {
    let statements = [
        "SET work_mem = '7MB'",
        "set SESSION \"work_mem\" to 8000",
        "SET work_mem TO DEFAULT",
        "SET search_path = \"$user\", 'odd, name', Public",
        "SET SCHEMA 'pg_catalog'",
        "SET search_path = ''",
        "SET TIME ZONE INTERVAL '+05:30' HOUR TO MINUTE",
        "RESET TIME ZONE",
        "SET TIME ZONE -7",
        "SET datestyle = dmy; SET datestyle = sql",
        "SET NAMES 'LATIN1'",
        "SET XML OPTION DOCUMENT",
        "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE, READ ONLY",
        "/* first */ SELECT 1; SET app.tenant = E'it\\'s \\\\ $1'; SELECT 2",
        "SET standard_conforming_strings = off",
        "SET application_name = 'a\\'; SET work_mem = 999; --'",
        "SET work_mem = 'much'",
        "SET LOCAL work_mem = '9MB'",
        "RESET ALL",
        "SET work_mem = '5MB'; SET app.tenant = 1",
        "SET work_mem FROM CURRENT",
        "DISCARD ALL",
        "SET statement_timeout = '1h'; SET extra_float_digits = -3",
    ];
    Scene::new(version, 1).await.compare("", &watched(statements.map(|sql| A.query(sql)))).await;
}

async fn startup_settings_are_what_reset_returns_to(version: Version) {
    let startup = vec![
        ("options", "-c work_mem=6MB -c app.tenant=a\\ b"),
        ("TimeZone", "Asia/Tokyo"),
        ("application_name", "a"),
    ];
    let script = watched([
        Connect(A, startup),
        Connect(B, vec![("search_path", "one,two"), ("application_name", "b")]),
        A.query("SET work_mem = '7MB'; SET TIME ZONE 'UTC'; SET app.tenant = 'c'"),
        A.query("RESET work_mem"),
        A.query("SET TIME ZONE DEFAULT"),
        A.query("RESET ALL"),
        A.query("SET application_name = 'other'"),
        A.query("DISCARD ALL"),
        A.sync(&[unnamed("RESET app.tenant", &[])]),
        A.query("SELECT set_config('work_mem', NULL, false) IS NULL"),
    ]);
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn reset_inside_a_transaction_returns_to_the_startup_value(version: Version) {
    let script = [
        Connect(A, vec![("work_mem", "6MB"), ("TimeZone", "Asia/Tokyo")]),
        A.query("BEGIN; SET work_mem = '7MB'"),
        A.query("RESET work_mem"),
        A.query(SHOW),
        A.query("RESET ALL"),
        A.query(SHOW),
        A.query("COMMIT"),
        B.query(SHOW),
        A.send(&[query("RESET ALL"), query(SHOW)], "ZZ"),
    ];
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn rollback_and_savepoints_undo_settings(version: Version) {
    let set = |value: &str| unnamed(format!("SET work_mem = '{value}'"), &[]);
    let script = watched([
        A.query("BEGIN; SET work_mem = '5MB'; COMMIT"),
        A.query("BEGIN; SET work_mem = '6MB'; ROLLBACK"),
        A.query("BEGIN; SET work_mem = '7MB'; SAVEPOINT s; SET work_mem = '8MB'; ROLLBACK TO s; COMMIT"),
        A.query("BEGIN; SAVEPOINT s; SET work_mem = '9MB'; RELEASE s; SET LOCAL work_mem = '10MB'; COMMIT"),
        A.query("SET work_mem = '11MB'; SELECT 1 / 0"),
        A.query("SET work_mem = '12MB'; COMMIT; SET work_mem = '13MB'; SELECT 1 / 0"),
        A.send(&[query("BEGIN; RESET ALL"), query("SELECT 1 / 0"), query("COMMIT")], "ZZZ"),
        A.query("BEGIN; SET work_mem = '14MB'; COMMIT AND CHAIN; SET work_mem = '15MB'; ROLLBACK"),
        A.sync(&[set("16MB"), unnamed("SELECT 1 / 0", &[]), set("17MB")]),
        A.send(&[set("18MB"), sync(), unnamed("SELECT 1 / 0", &[]), set("19MB"), sync()], "ZZ"),
        A.query("BEGIN; SET work_mem = '20MB'; INSERT INTO once VALUES (1), (1); COMMIT"),
        A.sync(&[parse("later", "SET work_mem = '21MB'", &[])]),
        A.sync(&[run("later", &[])]),
    ]);
    Scene::new(version, 1)
        .await
        .compare("CREATE TABLE once (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)", &script)
        .await;
}

async fn set_config_is_followed_with_bound_arguments(version: Version) {
    let binary: [Option<&[u8]>; 3] = [Some(b"app.tenant"), Some(b"binary"), Some(&[0])];
    let script = watched([
        A.query("SELECT set_config('app.tenant', '1', false)"),
        A.query("SELECT pg_catalog.SET_CONFIG('work_mem', (2 + 3)::text || 'MB', false), set_config('TimeZone', 'CET', false)"),
        A.query("SELECT set_config('app.tenant', 'local', true)"),
        A.query("SELECT set_config('app.tenant', 'never', false) WHERE false"),
        A.sync(&[unnamed("SELECT set_config('app.tenant', $1, false)", &["it's 2"])]),
        A.sync(&[parse("set", "SELECT set_config($1, $2, $3)", &[]), run("set", &["app.tenant", "3", "false"])]),
        A.sync(&[run("set", &["work_mem", "9MB", "f"])]),
        A.sync(&[run("set", &["app.tenant", "local", "true"])]),
        A.sync(&[bind_formats("", "set", &[1], &binary, &[]), execute("", 0)]),
        A.query("UPDATE pg_settings SET setting = '777' WHERE name = 'work_mem'"),
        A.query("DO $$ BEGIN PERFORM set_config('app.tenant', 'in a block', false); END $$"),
    ]);
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn roles_follow_their_client(version: Version) {
    let script = watched([
        A.query("SET ROLE pg_monitor"),
        A.query("RESET ALL"),
        A.query("RESET ROLE"),
        A.query("SET log_min_duration_statement = '1h'; SET ROLE pg_monitor"),
        A.query("SET ROLE NONE"),
        A.query("SET SESSION AUTHORIZATION pg_monitor"),
        A.query("SET ROLE pg_read_all_stats"),
        A.query("BEGIN; RESET SESSION AUTHORIZATION; ROLLBACK"),
        NewBackends,
        A.query("DISCARD ALL"),
        A.query("BEGIN; SET LOCAL ROLE pg_monitor; COMMIT"),
        A.query("SELECT set_config('role', 'pg_monitor', false)"),
        Connect(A, vec![("options", "-c role=pg_read_all_stats")]),
    ]);
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn a_custom_setting_is_never_seen_by_another_client(version: Version) {
    let scene = Scene::new(version, 1).await;
    let mut other = scene.proxy.raw().await;
    let ways = [
        "SET app.tenant = 'secret'",
        "SELECT set_config('app.' || 'tenant', 'secret', false)",
        "SELECT set_config(name, 'secret', false) FROM (VALUES ('app.tenant')) AS given (name)",
        "SELECT \"set_config\" /* quoted */ ('app.tenant', 'secret', false)",
    ];
    for sql in ways {
        let mut owner = scene.proxy.raw().await;
        owner.execute(sql).await;
        assert_eq!(owner.value("SHOW app.tenant").await, "secret", "{sql}");
        drop(owner);
        assert_eq!(
            other.value("SELECT coalesce(current_setting('app.tenant', true), '')").await,
            "",
            "{sql}"
        );
    }
}

async fn settings_that_hamper_the_proxys_own_statements_hurt_no_one(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    let trap = "CREATE FUNCTION never(text, text) RETURNS bool LANGUAGE sql AS 'SELECT false'; \
                CREATE OPERATOR = (FUNCTION = never, LEFTARG = text, RIGHTARG = text)";
    let look = "SELECT current_setting('work_mem'), current_setting('search_path'), current_user";
    let script = [
        A.query("SET search_path = \"$user\", pg_catalog"),
        A.query("BEGIN; SET work_mem = '9MB'; SAVEPOINT s; RESET ALL; ROLLBACK TO s; COMMIT"),
        B.query(look),
        A.query(look),
    ];
    scene.compare(trap, &script).await;

    let (mut hasty, mut other) = (scene.proxy.raw().await, scene.proxy.raw().await);
    hasty.execute("SET work_mem = '9MB'").await;
    for _ in 0..10 {
        // So short that anything may time out, this client's own statements included.
        let replies = hasty.query("DO 'BEGIN END'; SET statement_timeout = 1").await;
        assert_eq!(replies.status(), Some('I'), "{replies:?}");
        let replies = hasty.query("SHOW work_mem").await;
        assert!(replies.rows() == ["9MB"] || replies.sqlstate() == "57014" && replies.status().is_some());
    }
    drop(hasty);
    assert_eq!(other.value("SELECT current_setting('work_mem'), pg_sleep(0.01)").await, "4MB|");
}

async fn what_drivers_send_at_connect_does_not_pin(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    let jdbc = vec![
        ("client_encoding", "UTF8"),
        ("DateStyle", "ISO"),
        ("TimeZone", "Etc/UTC"),
        ("extra_float_digits", "2"),
    ];
    let script = watched([
        Connect(A, jdbc),
        A.sync(&[unnamed("SET application_name = 'PostgreSQL JDBC Driver'", &[])]),
        // Rails
        A.query("SET client_min_messages TO 'warning'; SET standard_conforming_strings = on"),
        A.query("SET intervalstyle = iso_8601; SET SESSION timezone TO 'UTC'; SET search_path TO public"),
        // Django
        A.sync(&[unnamed("SELECT set_config('TimeZone', $1, false)", &["America/Chicago"])]),
        A.query("SET ROLE 'pg_monitor'"),
        Pinned(0),
    ]);
    scene.compare("", &script).await;
    assert_eq!(scene.proxy.metric("pghoist_pins_total").await, 0.0);
}

async fn resetting_the_session_user_returns_to_the_startup_role(version: Version) {
    let role = new_role(&Postgres::shared(version).endpoint(), "").await.user.leak();
    let script = watched([
        Connect(A, vec![("role", role)]),
        A.query("RESET SESSION AUTHORIZATION"),
        A.query("SET SESSION AUTHORIZATION DEFAULT; RESET ALL; SELECT current_user"),
        A.sync(&[unnamed("RESET SESSION AUTHORIZATION", &[])]),
    ]);
    Scene::new(version, 1).await.compare("", &script).await;
}

async fn a_deferrable_default_holds_up_no_one(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    scene.admin.execute("BEGIN ISOLATION LEVEL SERIALIZABLE; CREATE TABLE t AS SELECT 1").await;
    let (mut reporter, mut other) = (scene.proxy.raw().await, scene.proxy.raw().await);
    reporter
        .execute(
            "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE, READ ONLY, DEFERRABLE",
        )
        .await;
    assert_eq!(other.value("SELECT current_setting('transaction_deferrable')").await, "off");
    assert_eq!(reporter.value("SHOW transaction_deferrable").await, "on");
}

async fn leaving_read_only_is_not_taken_for_a_failover(version: Version) {
    let scene = Scene::new(version, 1).await;
    let mut client = scene.proxy.raw().await;
    let backend = client.value("SET default_transaction_read_only = on; SELECT pg_backend_pid()").await;
    client.sync(&[unnamed("DISCARD ALL", &[])]).await.ok();
    assert_eq!(client.value("SELECT pg_backend_pid()").await, backend);
}
