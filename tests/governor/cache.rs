//! What is remembered of shapes, and for how long.

use crate::fixture::*;
use crate::on_each_version;
use crate::support::{Proxy, Version, eventually};

on_each_version!(
    a_flood_of_shapes_neither_grows_the_cache_nor_evicts_those_in_use,
    a_flood_of_joins_is_not_all_analysed,
    a_verdict_of_no_form_gives_way_to_a_migration,
    the_next_statement_follows_a_migration_that_bypassed_the_proxy,
    each_search_path_has_its_own_analysis,
);

const ANALYSES: &str = "pghoist_rewrite_overhead_seconds_count{stage=\"analyse\"}";

async fn a_flood_of_shapes_neither_grows_the_cache_nor_evicts_those_in_use(version: Version) {
    let proxy =
        proxy(&database(version).await).mode("always").config("rewrite.max_shapes = 50").start().await;
    let mut client = proxy.raw().await;
    for number in 0..600 {
        if number % 60 < 2 {
            run_listed(&mut client, number).await;
        }
        client.execute(&format!("SELECT id AS name_{number} FROM parent WHERE id = 1")).await;
    }
    assert!(proxy.metric("pghoist_shapes").await <= 50.0);
    assert_eq!((proxy.metric(ANALYSES).await, rewrites(&proxy).await), (1.0, 20.0));
}

async fn a_flood_of_joins_is_not_all_analysed(version: Version) {
    let proxy = Proxy::to(&database(version).await).start().await;
    let (mut client, mut number) = (proxy.raw().await, 0);
    let mut sql = String::new();
    eventually("a new shape goes unanalysed", async || {
        for _ in 0..50 {
            number += 1;
            sql =
                format!("SELECT 1 AS name_{number} FROM parent p JOIN child c ON c.id = p.id WHERE p.id = 1");
            client.execute(&sql).await;
        }
        declines(&proxy, "busy").await > 0.0
    })
    .await;
    assert_eq!(proxy.metric(ANALYSES).await + declines(&proxy, "busy").await, f64::from(number));
}

async fn a_verdict_of_no_form_gives_way_to_a_migration(version: Version) {
    let database = database(version).await;
    let sql = "SELECT DISTINCT h.id FROM heap h JOIN child c ON c.parent_id = h.id";
    for mode in ["always", "adaptive"] {
        database.execute("DROP TABLE IF EXISTS heap").await;
        let proxy = Proxy::to(&database).mode(mode).start().await;
        let mut client = proxy.raw().await;
        assert_eq!(client.query(sql).await.sqlstate(), "42P01");
        database.execute("CREATE TABLE heap (id int PRIMARY KEY); INSERT INTO heap VALUES (1)").await;
        eventually("it has a form", async || {
            assert_eq!(client.value(sql).await, "1");
            let has_form = shape(&proxy, "heap").await["state"] != "no_form";
            assert!(has_form || mode == "adaptive");
            has_form
        })
        .await;
    }
}

async fn the_next_statement_follows_a_migration_that_bypassed_the_proxy(version: Version) {
    let database = database(version).await;
    database.execute("CREATE TABLE t (code text); INSERT INTO t VALUES ('a')").await;
    let proxy = proxy(&database).mode("always").start().await;
    let (mut client, mut direct) = (proxy.raw().await, database.raw().await);
    let sql = "SELECT * FROM t WHERE code IN ('a ', 'b', 'c', 'd')";
    for migration in ["SELECT", "ALTER TABLE t ALTER code TYPE char(3)", "ALTER TABLE t ADD n int"] {
        direct.execute(migration).await;
        assert_eq!(client.query(sql).await, direct.query(sql).await, "{migration}");
    }
    assert_eq!(rewrites(&proxy).await, 3.0);
}

async fn each_search_path_has_its_own_analysis(version: Version) {
    let database = database(version).await;
    let schemas = "CREATE SCHEMA a CREATE TABLE t (code text); CREATE SCHEMA b CREATE TABLE t (code char(3));
                   INSERT INTO a.t VALUES ('a'); INSERT INTO b.t VALUES ('a')";
    database.execute(schemas).await;
    let proxy = proxy(&database).mode("always").pool_size(1).start().await;
    let (mut a, mut b) =
        (proxy.raw_with(&[("search_path", "a")]).await, proxy.raw_with(&[("search_path", "b")]).await);
    let sql = "SELECT count(*) FROM t WHERE code IN ('a ', 'b', 'c', 'd')";
    for _ in 0..3 {
        assert_eq!((a.value(sql).await, b.value(sql).await), ("0".into(), "1".into()));
    }
    assert_eq!((proxy.metric(ANALYSES).await, rewrites(&proxy).await), (2.0, 6.0));
}
