//! How few backends are shared among many clients.

use futures_util::future::join_all;

use crate::on_each_version;
use crate::scene::{Scene, new_role};
use crate::support::message::{describe_statement, parse, query, run, unnamed};
use crate::support::{Postgres, Proxy, Version, eventually};

on_each_version!(
    many_clients_share_the_pools_backends,
    waiters_are_served_in_order,
    a_wait_times_out_with_a_clear_error,
    the_cap_over_all_pools_holds,
    idle_and_old_backends_are_closed,
);

async fn many_clients_share_the_pools_backends(version: Version) {
    let scene = Scene::new(version, 3).await;
    let work = async |n: usize| {
        let mut client = scene.proxy.raw_with(&[("application_name", &format!("client {n}"))]).await;
        let mut backends = Vec::new();
        for _ in 0..10 {
            let backend = client.execute("BEGIN; SELECT pg_backend_pid()").await.value();
            let row =
                client.value("SELECT pg_backend_pid(), current_setting('application_name'); COMMIT").await;
            assert_eq!(row, format!("{backend}|client {n}"));
            backends.push(backend);
        }
        backends
    };
    let backends: std::collections::BTreeSet<_> =
        join_all((0..30).map(work)).await.into_iter().flatten().collect();
    assert!(backends.len() <= 3, "{backends:?}");
}

async fn waiters_are_served_in_order(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    scene.reset("CREATE SEQUENCE turn").await;
    let mut clients = join_all((0..6).map(|_| scene.proxy.raw())).await;
    let mut holder = clients.pop().unwrap();
    holder.execute("BEGIN").await;
    for (ahead, client) in clients.iter_mut().enumerate() {
        client.send(query("SELECT nextval('turn')")).await;
        scene.proxy.wait_for_metric("pghoist_clients_waiting", ahead as f64 + 1.0).await;
    }
    // One leaves the queue, and the holder joins its end.
    drop(clients.remove(2));
    scene.proxy.wait_for_metric("pghoist_clients_waiting", 4.0).await;
    holder.execute("COMMIT").await;
    holder.send(query("SELECT nextval('turn')")).await;
    clients.push(holder);
    for (ahead, client) in clients.iter_mut().enumerate() {
        assert_eq!(client.until_ready().await.value(), (ahead + 1).to_string());
    }
}

async fn a_wait_times_out_with_a_clear_error(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    let (mut holder, mut waiter) = (scene.proxy.raw().await, scene.proxy.raw().await);
    waiter.sync(&[parse("known", "SELECT 1", &[]), unnamed("SELECT 2", &[])]).await.ok();
    holder.execute("BEGIN").await;
    scene.proxy.reload("pool.wait_timeout = '100ms'").await;
    let described = waiter.sync(&[describe_statement("known")]).await;
    let named = waiter.sync(&[parse("promoted", "SELECT 2", &[]), run("promoted", &[])]).await;
    let simple = waiter.query("CREATE TABLE never ()").await;
    let extended = waiter.sync(&[unnamed("CREATE TABLE never ()", &[]), unnamed("SELECT 1", &[])]).await;
    for replies in [described, named, simple, extended] {
        assert_eq!((replies.tags(), replies.sqlstate()), ("EZ".into(), "53300".into()));
        assert!(replies[0].message().contains("waiting for a connection"), "{replies:?}");
    }
    assert_eq!(scene.proxy.metric("pghoist_pool_timeouts_total").await, 4.0);

    scene.proxy.reload("").await;
    holder.execute("COMMIT").await;
    assert_eq!(waiter.value("SELECT to_regclass('never')").await, "NULL");
}

async fn the_cap_over_all_pools_holds(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let proxy = Proxy::to(&server).pool_size(2).config("pool.max_backends = 2").start().await;
    let mut clients = Vec::new();
    for _ in 0..3 {
        let role = new_role(&server, "").await;
        clients.push(proxy.as_user(&role.user, &role.password).raw().await);
    }
    for _ in 0..3 {
        clients[0].execute("BEGIN").await;
        clients[1].execute("BEGIN").await;
        clients[2].send(query("SELECT 1")).await;
        proxy.wait_for_metric("pghoist_clients_waiting", 1.0).await;
        assert_eq!(proxy.metric("pghoist_backends").await, 2.0);
        clients[0].execute("COMMIT").await;
        assert_eq!(clients[2].until_ready().await.value(), "1", "another pool's idle backend makes room");
        clients[1].execute("COMMIT").await;
        clients.rotate_left(1);
    }
}

async fn idle_and_old_backends_are_closed(version: Version) {
    let mut scene = Scene::with(version, |proxy| proxy.config("pool.max_lifetime = '100ms'")).await;
    let (mut busy, mut pinned) = (scene.proxy.raw().await, scene.proxy.raw().await);
    pinned.execute("CREATE TEMP TABLE t ()").await;
    let first = busy.value("SET work_mem = '9MB'; SELECT pg_backend_pid()").await;
    eventually("the backend is replaced", async || busy.value("SELECT pg_backend_pid()").await != first)
        .await;

    scene.proxy.reload("pool.idle_timeout = '100ms'").await;
    let last = busy.value("SELECT pg_backend_pid()").await;
    scene.wait_for_backends(&format!("pid = {last}"), 0).await;
    assert_eq!(busy.value("SHOW work_mem").await, "9MB");
    assert_eq!(pinned.value("SELECT count(*) FROM t").await, "0", "a backend in use is never taken away");
}
