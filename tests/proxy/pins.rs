//! State that cannot be replayed keeps its backend, for as long as it lasts and no longer.

use crate::on_each_version;
use crate::scene::Client::{A, B};
use crate::scene::Scene;
use crate::scene::Step::Pinned;
use crate::support::message::{self, unnamed};
use crate::support::{Replies, Version, eventually};

on_each_version!(
    a_held_cursor_outlives_its_transaction,
    advisory_locks_belong_to_their_client,
    a_listener_hears_while_idle,
    a_listener_knows_its_own_notifications,
    temporary_objects_belong_to_their_client,
    sql_prepare_belongs_to_its_client,
    a_backend_is_reset_when_its_pinned_client_leaves,
    session_pooling_keeps_what_cannot_be_followed,
);

async fn a_held_cursor_outlives_its_transaction(version: Version) {
    let declare = "DECLARE \"_django_curs_1\" NO SCROLL CURSOR WITH HOLD FOR SELECT generate_series(1, 9)";
    let script = [
        A.query(declare),
        Pinned(1),
        A.query("FETCH FORWARD 2 FROM _django_curs_1"),
        B.query("FETCH FORWARD 2 FROM _django_curs_1"),
        B.query("CLOSE ALL"),
        A.sync(&[message::describe_portal("_django_curs_1"), message::execute("_django_curs_1", 2)]),
        A.query("CLOSE _django_curs_1"),
        Pinned(0),
        A.query(format!("BEGIN; {declare}; ROLLBACK")),
        Pinned(0),
        A.query("BEGIN; DECLARE plain CURSOR FOR SELECT 1; COMMIT"),
        Pinned(0),
        A.sync(&[unnamed(declare, &[])]),
        A.query("DECLARE second CURSOR WITH HOLD FOR SELECT 2; CLOSE _django_curs_1"),
        B.query("SELECT name FROM pg_cursors"),
        A.query("FETCH second"),
        A.sync(&[message::close_portal("second")]),
        Pinned(0),
    ];
    Scene::new(version, 2).await.compare("", &script).await;
}

async fn advisory_locks_belong_to_their_client(version: Version) {
    let script = [
        A.query("SELECT pg_advisory_lock(101), pg_advisory_lock(101)"),
        Pinned(1),
        B.query("SELECT pg_try_advisory_lock(101)"),
        B.query("SELECT pg_advisory_unlock(101), pg_advisory_unlock_all()"),
        A.query("SELECT pg_advisory_unlock(101)"),
        B.query("SELECT pg_try_advisory_xact_lock(101)"),
        A.query("SELECT pg_advisory_unlock(101)"),
        Pinned(0),
        // A session's lock survives the rollback, and the error.
        A.query("BEGIN; SELECT pg_advisory_lock_shared(1, 101); ROLLBACK"),
        A.sync(&[unnamed("SELECT pg_try_advisory_lock($1)", &["102"]), unnamed("SELECT 1 / 0", &[])]),
        B.query("SELECT pg_try_advisory_xact_lock(1, 101), pg_try_advisory_xact_lock(102)"),
        A.query("SELECT pg_advisory_unlock_all()"),
        Pinned(0),
        A.query("SELECT pg_advisory_xact_lock(101)"),
        Pinned(0),
    ];
    Scene::new(version, 2).await.compare("", &script).await;
}

async fn a_listener_hears_while_idle(version: Version) {
    let script = [
        A.query("LISTEN news; LISTEN weather"),
        Pinned(1),
        B.query("UNLISTEN *"),
        B.query("NOTIFY news, 'first'"),
        A.send(&[], "A"),
        A.query("UNLISTEN news"),
        B.query("NOTIFY news, 'unheard'; SELECT pg_notify('weather', 'second')"),
        A.send(&[], "A"),
        A.query("NOTIFY weather, 'its own'"),
        A.query("UNLISTEN *"),
        Pinned(0),
        A.query("BEGIN; LISTEN news; ROLLBACK"),
        Pinned(0),
        B.query("SELECT pg_listening_channels()"),
    ];
    Scene::new(version, 2).await.compare("", &script).await;
}

async fn a_listener_knows_its_own_notifications(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    let notify = format!("NOTIFY {}", scene.direct.user);
    let mut listener = scene.proxy.raw().await;
    listener.execute(&format!("LISTEN {}", scene.direct.user)).await;
    let sender = |replies: Replies| replies.tagged(b'A').next().unwrap().body[..4].to_vec();
    let pid = |text: String| text.parse::<i32>().unwrap().to_be_bytes();

    assert_eq!(sender(listener.execute(&notify).await), listener.cancel_key()[..4]);
    let other = pid(scene.admin.value(&format!("{notify}; SELECT pg_backend_pid()")).await);
    assert_eq!(sender(listener.until(b'A').await), other);
    let own = pid(listener.value("SELECT pg_backend_pid()").await);
    assert_eq!(sender(listener.execute(&notify).await), own);
}

async fn temporary_objects_belong_to_their_client(version: Version) {
    let ways = [
        ("CREATE TEMP TABLE t AS SELECT 'temporary' AS kind", "DROP TABLE t"),
        ("CREATE LOCAL TEMPORARY TABLE t (kind text)", "DISCARD TEMP"),
        ("SELECT 'temporary' AS kind INTO TEMP t", "DISCARD ALL"),
        ("CREATE TABLE pg_temp.t (kind text)", "DROP TABLE pg_temp.t"),
        ("CREATE OR REPLACE TEMP VIEW t AS SELECT 'view' AS kind", "DROP VIEW t"),
        ("CREATE TEMP SEQUENCE t", "DROP SEQUENCE t"),
        ("DO $$ BEGIN CREATE TEMP TABLE t (kind text); END $$", "DROP TABLE t"),
    ];
    let look = "SELECT * FROM t";
    let mut script = Vec::new();
    for (create, end) in ways {
        script.extend([
            A.query(create),
            Pinned(1),
            B.query(look),
            A.query(look),
            A.query(end),
            Pinned(0),
            A.query(look),
        ]);
    }
    script.extend([
        A.query("CREATE FUNCTION pg_temp.f() RETURNS int LANGUAGE sql AS 'SELECT 1'"),
        Pinned(1),
        A.query("SELECT pg_temp.f(); DROP FUNCTION pg_temp.f"),
        Pinned(0),
        A.query("BEGIN; CREATE TEMP TABLE t (n int) ON COMMIT DROP; COMMIT"),
        Pinned(0),
    ]);
    Scene::new(version, 2).await.compare("CREATE TABLE t AS SELECT 'permanent' AS kind", &script).await;
}

async fn sql_prepare_belongs_to_its_client(version: Version) {
    let script = [
        A.query("PREPARE p (int) AS SELECT $1 + 1"),
        Pinned(1),
        B.query("EXECUTE p (1)"),
        B.query("DEALLOCATE p"),
        B.query("PREPARE p AS SELECT 'of B'; EXECUTE p; DEALLOCATE ALL"),
        A.query("EXECUTE p (1)"),
        A.sync(&[message::describe_statement("p"), message::run("p", &["2"])]),
        A.sync(&[message::parse("p", "SELECT 1", &[])]),
        A.query("DEALLOCATE PREPARE p"),
        Pinned(0),
        A.query("BEGIN; PREPARE q AS SELECT 1; ROLLBACK"),
        B.query("EXECUTE q"),
        A.query("EXECUTE q"),
        A.sync(&[message::close_statement("q")]),
        Pinned(0),
    ];
    Scene::new(version, 2).await.compare("", &script).await;
}

async fn a_backend_is_reset_when_its_pinned_client_leaves(version: Version) {
    let scene = Scene::new(version, 1).await;
    let mut next = scene.proxy.raw().await;
    let leftovers = "SELECT (SELECT count(*) FROM pg_cursors), (SELECT count(*) FROM pg_listening_channels()), \
        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()), to_regclass('t'), \
        (SELECT count(*) FROM pg_prepared_statements WHERE from_sql), current_setting('work_mem'), current_user";
    let clean = next.value(leftovers).await;
    let state = "DECLARE c CURSOR WITH HOLD FOR SELECT 1; LISTEN left_behind; SELECT pg_advisory_lock(103); \
        CREATE TEMP TABLE t (); PREPARE p AS SELECT 1; SET work_mem = '9MB'; SET ROLE pg_monitor";
    for (last_words, farewell) in [("", message::terminate()), ("", vec![]), ("BEGIN", vec![])] {
        let mut leaver = scene.proxy.raw().await;
        leaver.execute(state).await;
        leaver.execute(last_words).await;
        next.send(message::query(leftovers)).await;
        scene.proxy.wait_for_metric("pghoist_clients_waiting", 1.0).await;
        leaver.send(farewell).await;
        drop(leaver);
        assert_eq!(next.until_ready().await.value(), clean);
    }
    assert!(scene.proxy.metric("pghoist_pins_total").await >= 3.0);
}

async fn session_pooling_keeps_what_cannot_be_followed(version: Version) {
    let config = "pool.override = [{ database = 'postgres', mode = 'session', size = 2 }]";
    let mut scene = Scene::with(version, |proxy| proxy.config(config)).await;
    let setup = "CREATE SEQUENCE s; CREATE FUNCTION hidden() RETURNS text LANGUAGE sql \
                 AS $$ SELECT set_config('app.hidden', 'set', false) $$";
    let look = "SELECT nullif(current_setting('app.hidden', true), '')";
    let script = [
        A.query("SELECT nextval('s'), hidden()"),
        B.query("SELECT currval('s')"),
        B.query(look),
        A.query("SELECT currval('s')"),
        A.query(look),
    ];
    scene.compare(setup, &script).await;

    eventually("both have left", async || scene.proxy.metric("pghoist_clients").await == 0.0).await;
    let mut heirs = [scene.proxy.raw().await, scene.proxy.raw().await];
    for heir in &mut heirs {
        assert_eq!(heir.value(look).await, "NULL");
        assert_eq!(heir.query("SELECT currval('s')").await.sqlstate(), "55000");
    }
}
