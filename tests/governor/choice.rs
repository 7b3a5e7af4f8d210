//! What adaptive mode sends.

use crate::fixture::*;
use crate::on_each_version;
use crate::support::{Postgres, Proxy, Version, eventually, message};

on_each_version!(
    a_faster_form_takes_over_and_gives_way_when_it_slows,
    a_hopeless_not_in_is_rewritten_at_its_first_execution,
    a_list_too_long_for_postgres_is_answered_at_once,
    a_form_estimated_far_worse_is_never_sent_and_costs_no_round_trip,
    a_write_runs_once_whatever_form_is_tried,
    limits_of_different_magnitude_compete_apart,
);

async fn a_faster_form_takes_over_and_gives_way_when_it_slows(version: Version) {
    const SAVED: &str = "pghoist_saved_seconds_total{rule=\"in_array\"}";
    let database = database(version).await;
    let proxy = proxy(&database).start().await;
    let mut client = proxy.raw().await;
    for (in_original, in_form, state) in
        [("PERFORM pg_sleep(0.1)", "NULL", "rewritten"), ("NULL", "PERFORM pg_sleep(0.3)", "original")]
    {
        rig(&database, in_original, in_form).await;
        eventually(state, async || {
            run_listed(&mut client, 0).await;
            shape(&proxy, "rigged").await["state"] == state && proxy.metric(SAVED).await > 0.0
        })
        .await;
    }

    for form in ["original", "rewritten"] {
        let series = format!("pghoist_form_duration_seconds_count{{rule=\"in_array\",form=\"{form}\"}}");
        assert!(proxy.metric(&series).await > 0.0);
    }
}

async fn a_hopeless_not_in_is_rewritten_at_its_first_execution(version: Version) {
    let database = database(version).await;
    database.execute("CREATE TABLE big AS SELECT i AS id, i + 1 AS next FROM generate_series(2, 100000) i; ANALYZE big").await;
    let proxy = Proxy::to(&database).start().await;
    let mut client =
        proxy.raw_with(&[("work_mem", "64kB"), ("jit", "off"), ("statement_timeout", "20s")]).await;
    for execution in 1..=3 {
        assert_eq!(client.value("SELECT id FROM big WHERE id NOT IN (SELECT next FROM big)").await, "2");
        assert_eq!(proxy.metric("pghoist_rewrites_total{rule=\"not_in\"}").await, f64::from(execution));
    }
    // There is no measured baseline to have saved against.
    assert_eq!(proxy.metric("pghoist_saved_seconds_total").await, 0.0);
}

async fn a_list_too_long_for_postgres_is_answered_at_once(version: Version) {
    let database = database(version).await;
    let proxy = Proxy::to(&database).start().await;
    let small_stack = [("max_stack_depth", "100kB")];
    // The shorter one fails EXPLAIN; the longer one is not even explained.
    for length in [3000, 9000] {
        let pairs: Vec<_> = (1..=length).map(|id| format!("({id}, {})", id % 1000)).collect();
        let sql = format!("SELECT id FROM parent WHERE (id, n) IN ({}) ORDER BY id", pairs.join(", "));
        assert_eq!(database.raw_with(&small_stack).await.query(&sql).await.sqlstate(), "54001");
        let mut client = proxy.raw_with(&small_stack).await;
        for _ in 0..3 {
            assert_eq!(client.execute(&sql).await.rows(), ["1000", "2000"]);
        }
    }
}

async fn a_form_estimated_far_worse_is_never_sent_and_costs_no_round_trip(version: Version) {
    let database = database(version).await;
    let proxy = Proxy::to(&database).start().await;
    let mut client = proxy.raw_with(&[("log_min_duration_statement", "0"), ("jit", "off")]).await;
    // With costs a thousandfold, no stall of the original can make the form's estimate look good.
    let costs = "SELECT set_config(name, (setting::float * 1000)::text, true) FROM pg_settings \
                 WHERE name ~ '^(cpu_.*|.*_page|parallel_.*)_cost$' /* pghoist:off */";
    client.execute(&format!("BEGIN; {costs}")).await;
    let sql = "SELECT c.id FROM child c LEFT JOIN parent a ON a.id = c.parent_id LEFT JOIN parent b ON b.id = c.n \
               WHERE a.n = 0 OR b.n = 0 ORDER BY c.id LIMIT 1";
    let asides = || Postgres::shared(version).log().matches("parse pghoist:aside").count();
    assert_eq!(client.value(sql).await, "1");
    let at_first = asides();
    // Too few for a change in their times to bring on a review.
    for _ in 0..10 {
        assert_eq!(client.value(sql).await, "1");
    }
    assert!(at_first > 0 && asides() == at_first);
    let report = shape(&proxy, "LEFT").await;
    assert!(report["forms"][1]["estimated_cost"].as_f64() > report["forms"][0]["estimated_cost"].as_f64());
    assert_eq!((rewrites(&proxy).await, declines(&proxy, "not_faster").await), (0.0, 11.0));
}

async fn a_write_runs_once_whatever_form_is_tried(version: Version) {
    let database = database(version).await;
    let proxy = proxy(&database).config("verify.sample_rate = 1").start().await;
    let mut client = proxy.raw().await;
    let bound =
        message::unnamed("UPDATE parent SET n = n + 1 WHERE id IN ($1, $2, $3, $4)", &["1", "2", "3", "4"]);
    let mut rounds = 0;
    eventually("forms have been tried", async || {
        client.execute("UPDATE parent SET n = n + 1 WHERE id IN (1, 2, 3, 4)").await;
        client.sync(std::slice::from_ref(&bound)).await.ok();
        rounds += 1;
        rounds >= 10 && rewrites(&proxy).await >= 2.0
    })
    .await;
    assert_eq!(database.value("SELECT sum(n) FROM parent").await, (rounds * 8).to_string());
    assert_eq!(proxy.metric("pghoist_verifications_total").await, 0.0);
}

async fn limits_of_different_magnitude_compete_apart(version: Version) {
    let database = database(version).await;
    let proxy = proxy(&database).mode("always").start().await;
    let mut client = proxy.raw().await;
    for limit in [20, 25, 2000] {
        client.execute(&format!("{} LIMIT {limit}", listed(0))).await;
    }
    let reports = shapes(&proxy, "rigged").await;
    let mut seen: Vec<_> =
        reports.iter().map(|it| format!("{} {}", it["variant"], it["executions"])).collect();
    seen.sort();
    assert_eq!(seen, ["\"limit under 4096\" 1", "\"limit under 64\" 2"]);
}
