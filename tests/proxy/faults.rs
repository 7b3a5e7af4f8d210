//! Whatever breaks, its own client gets a true error, no one else is touched, and the pool heals.

use crate::cable::{Cable, Flow};
use crate::on_each_version;
use crate::scene::Scene;
use crate::support::message::{copy_data, parse, query, run, unnamed};
use crate::support::{Postgres, Proxy, Version, eventually};

on_each_version!(
    a_killed_backend_ends_only_its_own_client,
    idle_clients_outlive_a_restart,
    a_commit_whose_reply_is_lost_is_neither_acknowledged_nor_replayed,
    a_stalled_network_gives_an_error_and_then_heals,
    a_client_that_vanishes_is_rolled_back,
    a_client_that_stops_reading_loses_its_backend,
);

async fn a_killed_backend_ends_only_its_own_client(version: Version) {
    let mut scene = Scene::new(version, 2).await;
    let mut bystander = scene.proxy.raw().await;
    bystander.execute("BEGIN; CREATE TABLE kept ()").await;
    // Running a statement, in a transaction, and pinned.
    for (opening, then) in
        [("BEGIN", query("SELECT pg_sleep(600)")), ("BEGIN", vec![]), ("LISTEN victim", vec![])]
    {
        let mut victim = scene.proxy.raw().await;
        let backend = victim.value(&format!("{opening}; SELECT pg_backend_pid()")).await;
        victim.send(&then).await;
        scene.wait_for_backends("wait_event = 'PgSleep'", usize::from(!then.is_empty())).await;
        scene.kill_backends(&format!("pid = {backend}")).await;
        assert_eq!(victim.until_closed().await.sqlstate(), "57P01", "{opening}");
    }
    assert_eq!(bystander.execute("COMMIT").await[0].strings(), ["COMMIT"]);
    assert_eq!(scene.proxy.value("SELECT count(*) FROM kept").await, "0");
}

async fn idle_clients_outlive_a_restart(version: Version) {
    let mut postgres = Postgres::private(version).start();
    let proxy = Proxy::to(&postgres.endpoint()).pool_size(2).start().await;
    let (mut idle, mut unlucky) = (proxy.raw().await, proxy.raw().await);
    idle.execute("SET work_mem = '9MB'").await;
    idle.sync(&[parse("s", "SHOW work_mem", &[])]).await.ok();

    postgres.stop();
    let refused = proxy.try_raw(&[]).await.err().unwrap();
    let cause = format!("127.0.0.1:{}: Connection refused", postgres.endpoint().port);
    assert!(refused.sqlstate() == "57P03" && refused.message().contains(&cause), "{refused:?}");
    assert!(unlucky.query("SELECT 1").await.error().unwrap().message().contains(&cause));

    postgres.start();
    assert_eq!(idle.sync(&[run("s", &[])]).await.value(), "9MB");
    proxy.execute("SELECT 1").await;
}

async fn a_commit_whose_reply_is_lost_is_neither_acknowledged_nor_replayed(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    scene.reset("CREATE TABLE t (n int)").await;
    let cable = Cable::to(&scene.direct).await;
    let proxy = Proxy::to(&cable.endpoint).pool_size(1).start().await;
    let (mut writer, mut other) = (proxy.raw().await, proxy.raw().await);
    writer.execute("BEGIN; INSERT INTO t VALUES (1)").await;

    cable.set(Flow::RepliesStalled);
    writer.send(query("COMMIT; INSERT INTO t VALUES (10)")).await;
    eventually("it has committed", async || scene.admin.value("SELECT sum(n) FROM t").await == "11").await;
    cable.set(Flow::Cut);
    let replies = writer.until_closed().await;
    assert_eq!((replies.tags(), replies.sqlstate()), ("E".into(), "08006".into()));

    cable.set(Flow::Free);
    assert_eq!(other.value("SELECT sum(n) FROM t").await, "11");
}

async fn a_stalled_network_gives_an_error_and_then_heals(version: Version) {
    let cable = Cable::to(&Postgres::shared(version).endpoint()).await;
    let url = format!("{}?connect_timeout=1", cable.endpoint.url());
    let proxy = Proxy::to(&cable.endpoint).upstream(&url).start().await;
    cable.set(Flow::Stalled);
    for outcome in futures_util::future::join_all((0..20).map(|_| proxy.try_raw(&[]))).await {
        let error = outcome.err().unwrap();
        assert!(error.sqlstate() == "57P03" && error.message().contains("timed out"), "{error:?}");
    }
    cable.set(Flow::Free);
    eventually("logins work again", async || proxy.try_raw(&[]).await.is_ok()).await;
}

async fn a_client_that_vanishes_is_rolled_back(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    scene.reset("CREATE TABLE t (n int)").await;
    let mut next = scene.proxy.raw().await;
    let insert = "INSERT INTO t VALUES (1)";
    let half_a_query = query("COMMIT")[..8].to_vec();
    let last_words = [
        (query(format!("BEGIN; {insert}")), b'Z', vec![]),
        (query(format!("BEGIN; {insert}")), b'Z', half_a_query),
        (query(format!("BEGIN; {insert}")), b'Z', query("SELECT pg_sleep(600)")),
        (query(format!("BEGIN; {insert}")), b'Z', query("SELECT generate_series(1, 1000000000)")),
        ([unnamed(insert, &[]), crate::support::message::flush()].concat(), b'C', vec![]),
        (query("COPY t FROM STDIN"), b'G', copy_data("1\n")),
    ];
    for (opening, reply, then) in last_words {
        let mut client = scene.proxy.raw().await;
        client.send(opening).await;
        client.until(reply).await.ok();
        client.send(&then).await;
        drop(client);
        let replies = next.query("BEGIN; LOCK t; SELECT count(*) FROM t; COMMIT").await;
        assert_eq!(replies.value(), "0", "after {}", then.escape_ascii());
    }
}

async fn a_client_that_stops_reading_loses_its_backend(version: Version) {
    let mut scene =
        Scene::with(version, |proxy| proxy.pool_size(1).config("pool.client_write_timeout = '300ms'")).await;
    let (mut stuck, mut next) = (scene.proxy.raw().await, scene.proxy.raw().await);
    stuck.send(query("SELECT repeat('x', 100000), generate_series(1, 1000000)")).await;
    assert_eq!(stuck.next().await.tag, b'T');
    assert_eq!(next.value("SELECT 1").await, "1");
    assert_eq!(stuck.until_closed().await.status(), None);
    scene.wait_for_backends("state = 'active'", 0).await;
}
