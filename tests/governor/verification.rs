//! Sampled comparison of forms with their originals.

use crate::fixture::*;
use crate::on_each_version;
use crate::support::{Proxy, Version, eventually};

on_each_version!(
    a_form_with_other_rows_or_an_error_is_retired_before_any_client_gets_it,
    observing_measures_the_gain_under_the_clients_settings,
    a_verification_ends_at_its_time_limit,
    a_volatile_statement_is_not_run_again,
);

const EVERY_TIME: &str = "verify.sample_rate = 1";

async fn verified(proxy: &Proxy, result: &str) -> f64 {
    proxy.metric(&format!("pghoist_verifications_total{{result=\"{result}\"}}")).await
}

async fn a_form_with_other_rows_or_an_error_is_retired_before_any_client_gets_it(version: Version) {
    let database = database(version).await;
    for (in_form, reason) in [("RETURN 7", "mismatch"), ("RAISE division_by_zero", "error")] {
        rig(&database, "NULL", in_form).await;
        let proxy = proxy(&database).mode("observe").config(EVERY_TIME).start().await;
        let mut client = proxy.raw().await;
        run_listed(&mut client, 0).await;
        proxy.wait_for_metric("pghoist_verifications_total{result=\"different\"}", 1.0).await;
        assert_eq!(proxy.metric(&format!("pghoist_forms_retired_total{{reason=\"{reason}\"}}")).await, 1.0);
        client.execute("SET pghoist.mode = always").await;
        run_listed(&mut client, 0).await;
        assert_eq!(declines(&proxy, "retired").await, 1.0);
    }
}

async fn observing_measures_the_gain_under_the_clients_settings(version: Version) {
    let database = database(version).await;
    let in_form =
        "ASSERT current_setting('app.tenant') = 'a' AND current_setting('transaction_read_only')::bool";
    rig(&database, "PERFORM pg_sleep(0.1)", in_form).await;
    let proxy = proxy(&database).mode("observe").config(EVERY_TIME).start().await;
    let mut client = proxy.raw().await;
    client.execute("SET app.tenant = 'a'").await;
    eventually("a gain is reported", async || {
        run_listed(&mut client, 0).await;
        proxy.metric("pghoist_forgone_seconds_total").await > 0.0
    })
    .await;
    assert!(verified(&proxy, "same").await > 0.0);
    assert_eq!((verified(&proxy, "different").await, rewrites(&proxy).await), (0.0, 0.0));
}

async fn a_verification_ends_at_its_time_limit(version: Version) {
    let database = database(version).await;
    rig(&database, "NULL", "PERFORM pg_sleep(600)").await;
    let config = "verify.sample_rate = 1\nverify.timeout = \"300ms\"";
    let proxy = proxy(&database).mode("observe").config(config).start().await;
    run_listed(&mut proxy.raw().await, 0).await;
    proxy.wait_for_metric("pghoist_verifications_total{result=\"inconclusive\"}", 1.0).await;
    let busy = "SELECT count(*) FROM pg_stat_activity \
                WHERE datname = current_database() AND state <> 'idle' AND pid <> pg_backend_pid() AND usename IS NOT NULL";
    eventually("its backend is free", async || database.value(busy).await == "0").await;
    assert_eq!(proxy.metric("pghoist_forms_retired_total").await, 0.0);
}

async fn a_volatile_statement_is_not_run_again(version: Version) {
    let database = database(version).await;
    let proxy = proxy(&database).mode("always").config(EVERY_TIME).start().await;
    let mut client = proxy.raw().await;
    client.execute("SELECT random() FROM parent WHERE id IN (1, 2, 3, 4)").await;
    client.execute("SELECT id FROM parent WHERE id IN (1, 2, 3, 4) FOR UPDATE").await;
    run_listed(&mut client, 0).await;
    proxy.wait_for_metric("pghoist_verifications_total{result=\"same\"}", 1.0).await;
    assert_eq!(proxy.metric("pghoist_verifications_total").await, 1.0);
}
