//! The list rules through the proxy: at full size, with errors, and against concurrent writers.

use crate::support::{Endpoint, Postgres, Proxy, Version, eventually, message};
use crate::{on_each_version, seen};

on_each_version!(
    answers_a_list_too_deep_for_postgres,
    an_error_points_into_the_clients_text,
    a_row_changed_meanwhile_is_tested_anew,
);

const SCHEMA: &str = "
    CREATE TABLE item (id int PRIMARY KEY, a int, b text, indexed int, day date);
    CREATE INDEX ON item (indexed);
    CREATE TABLE banned (a int NOT NULL);
    INSERT INTO item VALUES (1, 1, 'b1', 1), (2, 9000, 'other', 9000);
    INSERT INTO banned VALUES (2);";

async fn start(version: Version, config: &str) -> (Endpoint, Proxy) {
    let database = Postgres::shared(version).new_database().await;
    database.execute(SCHEMA).await;
    let proxy = Proxy::to(&database).mode("always").config(config).start().await;
    (database, proxy)
}

async fn rewrites(proxy: &Proxy, rule: &str) -> f64 {
    proxy.metric(&format!("pghoist_rewrites_total{{rule=\"{rule}\"}}")).await
}

async fn answers_a_list_too_deep_for_postgres(version: Version) {
    let (database, proxy) = start(version, "").await;
    let select = |pair: fn(usize) -> String| {
        format!(
            "SELECT id FROM item WHERE (a, b) IN ({})",
            (1..=20_000).map(pair).collect::<Vec<_>>().join(", ")
        )
    };
    let inline = select(|i| format!("({i}, 'b{i}')"));
    assert_eq!(database.raw().await.query(&inline).await.sqlstate(), "54001");

    let mut client = proxy.raw().await;
    assert_eq!(client.value(&inline).await, "1");
    let values: Vec<_> = (1..=20_000).flat_map(|i| [i.to_string(), format!("b{i}")]).collect();
    let values: Vec<_> = values.iter().map(String::as_str).collect();
    let bound = select(|i| format!("(${}, ${})", 2 * i - 1, 2 * i));
    assert_eq!(client.sync(&[message::unnamed(bound, &values)]).await.value(), "1");
    assert_eq!(rewrites(&proxy, "composite_in").await, 2.0);
}

async fn an_error_points_into_the_clients_text(version: Version) {
    let (database, proxy) = start(version, "rewrite.big_list = 3").await;
    let (mut direct, mut client) = (database.raw().await, proxy.raw().await);
    for last in ["2024-01-03", "someday"] {
        let sql = format!("SELECT 'é' FROM item WHERE day IN ('2024-01-01', '2024-01-02', '{last}')");
        assert_eq!(seen(&client.query(&sql).await), seen(&direct.query(&sql).await));
    }
    assert!(rewrites(&proxy, "in_values").await >= 1.0);
}

/// The statement waits for a row, whose key meanwhile moves from one listed value to another.
async fn a_row_changed_meanwhile_is_tested_anew(version: Version) {
    let (database, proxy) = start(version, "rewrite.big_list = 3").await;
    let mut writer = database.raw().await;
    for (rule, condition) in [
        ("in_values", "a IN (1, 2, 3)"),
        ("in_values", "indexed IN (1, 2, 3)"),
        ("composite_in", "(a, b) IN ((1, 'b1'), (2, 'b1'), (3, 'b1'))"),
        ("composite_in", "(indexed, b) IN ((1, 'b1'), (2, 'b1'), (3, 'b1'))"),
        ("not_in", "id = 1 AND a NOT IN (SELECT a FROM banned)"),
    ] {
        let before = rewrites(&proxy, rule).await;
        for statement in
            ["UPDATE item SET day = NULL WHERE {} RETURNING a", "SELECT a FROM item WHERE {} FOR UPDATE"]
        {
            let mut answers = Vec::new();
            for mut client in [database.raw().await, proxy.raw().await] {
                writer.execute("UPDATE item SET a = 1, indexed = 1 WHERE id = 1").await;
                writer.execute("BEGIN; UPDATE item SET a = 2, indexed = 2 WHERE id = 1").await;
                client.send(message::query(statement.replace("{}", condition))).await;
                let blocked = "SELECT count(*) FROM pg_locks
                               WHERE NOT granted AND transactionid = pg_current_xact_id()::xid";
                eventually("the statement waits", async || writer.value(blocked).await == "1").await;
                writer.execute("COMMIT").await;
                answers.push(client.until_ready().await.ok().rows());
            }
            assert_eq!(answers[0], if rule == "not_in" { vec![] } else { vec!["2"] }, "{condition}");
            assert_eq!(answers[1], answers[0], "{condition}");
        }
        assert_eq!(rewrites(&proxy, rule).await, before + 2.0, "{condition}");
    }
}
