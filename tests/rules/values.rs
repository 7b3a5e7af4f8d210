//! One shape serves many executions, so a form must not outlive the values that made it right.

use crate::on_each_version;
use crate::support::{Postgres, Proxy, Raw, Replies, Version, message};

on_each_version!(inlined_values_pick_the_form, bound_values_pick_the_form);

const COUNT: &str = "(SELECT count(*) FROM child c WHERE c.parent_id = p.id AND tag = ?)";

/// A statement, the rule that its first values fire, and then other values for the same shape.
fn shapes() -> Vec<(String, &'static str, Vec<Vec<&'static str>>)> {
    let newest = |column| format!("(SELECT {column} FROM child WHERE parent_id = p.id ORDER BY id LIMIT ?)");
    vec![
        (
            format!("SELECT {COUNT}, {COUNT} FROM parent p ORDER BY p.id"),
            "subquery_lateral",
            vec![vec!["'a'", "'a'"], vec!["'a'", "'b'"], vec!["'b'", "'b'"]],
        ),
        (
            format!("SELECT {}, {} FROM parent p ORDER BY p.id", newest("n"), newest("tag")),
            "subquery_merge",
            vec![vec!["1", "1"], vec!["2", "2"], vec!["1", "0"], vec!["-1", "-1"]],
        ),
        (
            format!("SELECT p.id FROM parent p WHERE {COUNT} > ? ORDER BY p.id"),
            "count_exists",
            vec![vec!["'a'", "0"], vec!["'a'", "1"], vec!["'b'", "-1"], vec!["'b'", "0"]],
        ),
        (
            "SELECT (SELECT sum(n / ?) FROM child WHERE parent_id = p.id) FROM parent p WHERE id > 1 ORDER BY id".into(),
            "subquery_decorrelate",
            vec![vec!["2"], vec!["0"]],
        ),
    ]
}

async fn inlined_values_pick_the_form(version: Version) {
    let mut shapes = shapes();
    let sorted =
        format!("SELECT p.id, -p.id, {COUNT}, {COUNT} FROM parent p ORDER BY ?").replacen('?', "'a'", 2);
    shapes.push((sorted, "subquery_lateral", vec![vec!["1"], vec!["2"], vec!["5"]]));
    compare(version, shapes, async |client, sql, values| {
        client.query(values.iter().fold(sql.to_owned(), |sql, value| sql.replacen('?', value, 1))).await
    })
    .await;
}

async fn bound_values_pick_the_form(version: Version) {
    compare(version, shapes(), async |client, sql, values| {
        let sql = (1..=values.len())
            .fold(sql.to_owned(), |sql, number| sql.replacen('?', &format!("${number}"), 1));
        let values: Vec<_> = values.iter().map(|value| value.trim_matches('\'')).collect();
        client.sync(&[message::unnamed(sql, &values)]).await
    })
    .await;
}

async fn compare(
    version: Version,
    shapes: Vec<(String, &str, Vec<Vec<&str>>)>,
    run: impl AsyncFn(&mut Raw, &str, &[&str]) -> Replies,
) {
    let database = Postgres::shared(version).new_database().await;
    database.execute(include_str!("schema.sql")).await;
    let proxy = Proxy::to(&database).mode("always").start().await;
    let (mut direct, mut proxied) = (database.raw().await, proxy.raw().await);
    for (sql, rule, executions) in shapes {
        let rewrites = format!("pghoist_rewrites_total{{rule=\"{rule}\"}}");
        // The second round meets only what the first has cached.
        for (round, values) in executions.iter().enumerate().cycle().take(2 * executions.len()) {
            let before = proxy.metric(&rewrites).await;
            let (expected, got) =
                (run(&mut direct, &sql, values).await, run(&mut proxied, &sql, values).await);
            assert_eq!(crate::seen(&got), crate::seen(&expected), "{sql} with {values:?}");
            if round == 0 {
                proxy.wait_for_metric(&rewrites, before + 1.0).await;
            }
        }
    }
}
