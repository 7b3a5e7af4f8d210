//! Forms that err.

use crate::fixture::*;
use crate::on_each_version;
use crate::support::Version;

on_each_version!(
    a_form_that_errs_alone_is_retired_at_the_retry,
    a_form_that_errs_alone_is_retired_though_values_never_repeat,
    errors_that_the_original_shares_retire_nothing,
);

async fn a_form_that_errs_alone_is_retired_at_the_retry(version: Version) {
    let database = database(version).await;
    let mut proxy = proxy(&database).start().await;
    force_form(&mut proxy, "").await;
    rig(&database, "NULL", "RAISE division_by_zero").await;
    let mut client = proxy.raw().await;
    assert_eq!(client.query(listed(0)).await.sqlstate(), "22012");
    for salt in 0..3 {
        run_listed(&mut client, salt).await;
    }
    assert_eq!(proxy.metric("pghoist_forms_retired_total{rule=\"in_array\",reason=\"error\"}").await, 1.0);
    let form = &shape(&proxy, "rigged").await["forms"][1];
    assert!(form["state"] == "retired" && form["reason"].as_str().unwrap().contains("22012"), "{form}");
    assert!(proxy.log().contains("retired a form"));

    // It stays retired when the cache is emptied, and in any mode.
    proxy.reload(&format!("{CONFIG}mode = \"always\"\nrewrite.rules.not_in = false")).await;
    run_listed(&mut client, 0).await;
}

async fn a_form_that_errs_alone_is_retired_though_values_never_repeat(version: Version) {
    let database = database(version).await;
    let mut proxy = proxy(&database).start().await;
    force_form(&mut proxy, "").await;
    rig(&database, "NULL", "RAISE division_by_zero").await;
    let (mut client, mut errors) = (proxy.raw().await, 0);
    for salt in 0..30 {
        errors += usize::from(client.query(listed(salt)).await.error().is_some());
    }
    assert_eq!((errors, proxy.metric("pghoist_forms_retired_total").await), (4, 1.0));
}

async fn errors_that_the_original_shares_retire_nothing(version: Version) {
    let database = database(version).await;
    let mut proxy = proxy(&database).start().await;
    force_form(&mut proxy, "").await;
    let mut client = proxy.raw().await;
    for (in_original, in_form, code) in [
        ("RAISE division_by_zero", "RAISE division_by_zero", "22012"),
        ("NULL", "PERFORM pg_cancel_backend(pg_backend_pid()), pg_sleep(60)", "57014"),
        ("NULL", "RAISE deadlock_detected", "40P01"),
    ] {
        rig(&database, in_original, in_form).await;
        for salt in 0..6 {
            assert_eq!(client.query(listed(salt)).await.sqlstate(), code);
        }
    }
    rig(&database, "NULL", "NULL").await;
    let before = rewrites(&proxy).await;
    run_listed(&mut client, 0).await;
    assert_eq!(
        (rewrites(&proxy).await - before, proxy.metric("pghoist_forms_retired_total").await),
        (1.0, 0.0)
    );
}
