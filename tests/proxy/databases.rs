//! Statements that need a database to themselves are not blocked by the pool's idle connections to it.

use crate::on_each_version;
use crate::scene::new_role;
use crate::support::message::unnamed;
use crate::support::{Postgres, Proxy, Version, unique_name};

on_each_version!(
    a_test_runner_can_copy_rename_and_drop_its_database,
    a_transaction_in_the_database_is_left_alone,
    the_database_of_the_health_check_can_be_dropped_and_made_again,
);

async fn a_test_runner_can_copy_rename_and_drop_its_database(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let other_user = new_role(&server, "").await;
    let proxy = Proxy::to(&server).pool_size(2).start().await;
    let (first, copy, renamed) = (unique_name("First"), unique_name("copy"), unique_name("renamed"));
    let mut runner = proxy.raw().await;

    runner.execute(&format!("CREATE DATABASE \"{first}\"")).await;
    proxy.in_database(&first).execute("CREATE TABLE t AS SELECT 7 AS n").await;
    proxy.as_user(&other_user.user, &other_user.password).in_database(&first).execute("SELECT 1").await;
    runner.execute(&format!("CREATE DATABASE {copy} WITH TEMPLATE = \"{first}\"")).await;

    assert_eq!(proxy.in_database(&copy).value("SELECT n FROM t").await, "7");
    runner
        .sync(&[unnamed(format!("ALTER DATABASE {} RENAME TO {renamed}", copy.to_uppercase()), &[])])
        .await
        .ok();
    assert_eq!(proxy.in_database(&copy).try_raw(&[]).await.err().unwrap().sqlstate(), "3D000");

    assert_eq!(proxy.in_database(&renamed).value("SELECT n FROM t").await, "7");
    runner.execute(&format!("/* done */ DROP DATABASE IF EXISTS {renamed}")).await;
    assert_eq!(proxy.in_database(&renamed).try_raw(&[]).await.err().unwrap().sqlstate(), "3D000");

    // This one leaves a backend that must be reset, which may still be under way.
    proxy.in_database(&first).execute("CREATE TEMP TABLE scratch ()").await;
    runner.execute(&format!("DROP DATABASE \"{first}\"")).await;
}

async fn a_transaction_in_the_database_is_left_alone(version: Version) {
    let postgres = Postgres::shared(version);
    let database = postgres.new_database().await.database;
    let proxy = Proxy::to(&postgres.endpoint()).start().await;
    let mut worker = proxy.in_database(&database).raw().await;
    worker.execute("BEGIN; CREATE TABLE t ()").await;

    let drop = format!("DROP DATABASE {database}");
    let mut dropper = proxy.raw_with(&[("statement_timeout", "200")]).await;
    assert_eq!(dropper.query(&drop).await.sqlstate(), "57014");
    assert_eq!(worker.execute("COMMIT").await[0].strings(), ["COMMIT"]);
    assert_eq!(worker.value("SELECT count(*) FROM t").await, "0");
}

async fn the_database_of_the_health_check_can_be_dropped_and_made_again(version: Version) {
    let database = Postgres::shared(version).new_database().await;
    let proxy = Proxy::to(&database).start().await;
    proxy.wait_for_metric("pghoist_upstream_up", 1.0).await;
    proxy.execute("CREATE TABLE t ()").await;

    let mut runner = proxy.in_database("postgres").raw().await;
    runner.execute(&format!("DROP DATABASE {}", database.database)).await;
    runner.execute(&format!("CREATE DATABASE {} TEMPLATE template0", database.database)).await;
    assert_eq!(proxy.value("SELECT to_regclass('t')").await, "NULL");
}
