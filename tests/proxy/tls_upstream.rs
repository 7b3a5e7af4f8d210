//! TLS between the proxy and Postgres. The server with TLS is version 15, because the build of 18 that
//! `scripts/setup` installs has none.

use crate::certificates::{Authority, Identity};
use crate::on_each_version;
use crate::support::{Endpoint, Postgres, PostgresBuilder, Proxy, Scratch, Version, eventually, message};

on_each_version!(
    a_server_without_tls_suits_only_the_lenient_modes,
    direct_negotiation_reaches_a_server_that_has_it
);

const ENCRYPTED: &str = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

fn with_tls(identity: &Identity) -> PostgresBuilder {
    let server = Postgres::private(Version::V15).settings("ssl = on");
    server.file("server.crt", &identity.certificate).file("server.key", &identity.key)
}

async fn proxy(server: &Endpoint, host: &str, options: &str) -> Proxy {
    let url = format!("{}?hostaddr=127.0.0.1&{options}", server.at(host, server.port).url());
    Proxy::to(server).upstream(&url).start().await
}

/// Whether the backend is encrypted, or the error that the client gets.
async fn outcome(server: &Endpoint, host: &str, options: &str) -> String {
    match proxy(server, host, options).await.try_raw(&[]).await {
        Ok(mut client) => client.value(ENCRYPTED).await,
        Err(error) => error.message(),
    }
}

async fn check(server: &Endpoint, cases: &[(&str, &str, &str)]) {
    for (host, options, expected) in cases {
        let outcome = outcome(server, host, options).await;
        assert!(
            outcome == *expected || (expected.len() > 1 && outcome.contains(expected)),
            "{host}?{options}: {outcome}"
        );
    }
}

#[tokio::test]
async fn each_sslmode_means_what_it_does_in_libpq() {
    let (authority, files) = (Authority::new("root"), Scratch::create());
    let hba = "hostssl all open all reject\nhostnossl all secret all reject";
    let postgres = with_tls(&authority.issue("db.test")).hba(hba).start();
    let server = postgres.endpoint();
    let root = files.write("root", &authority.identity.certificate);
    let stranger = files.write("stranger", Authority::new("stranger").identity.certificate);
    let cases = [
        ("db.test", "sslmode=disable", "f"),
        ("db.test", "sslmode=allow", "f"),
        ("db.test", "sslmode=prefer", "t"),
        ("other.test", "sslmode=require&channel_binding=require", "t"),
        ("db.test", "sslmode=disable&channel_binding=require", "channel_binding=require"),
        ("db.test", &format!("sslmode=require&sslrootcert={stranger}"), "UnknownIssuer"),
        ("other.test", &format!("sslmode=verify-ca&sslrootcert={root}"), "t"),
        ("db.test", &format!("sslmode=verify-ca&sslrootcert={stranger}"), "UnknownIssuer"),
        ("db.test", &format!("sslmode=verify-full&sslrootcert={root}"), "t"),
        ("other.test", &format!("sslmode=verify-full&sslrootcert={root}"), "NotValidForName"),
    ];
    check(&server, &cases).await;

    server.execute("CREATE ROLE open LOGIN PASSWORD 'x'; CREATE ROLE secret LOGIN PASSWORD 'x'").await;
    let only_plain = [("db.test", "sslmode=prefer", "f"), ("db.test", "sslmode=require", "pg_hba.conf")];
    check(&server.as_user("open", "x"), &only_plain).await;
    check(&server.as_user("secret", "x"), &[("db.test", "sslmode=allow", "t")]).await;

    let proxy = proxy(&server, "db.test", "sslmode=require").await;
    let mut client = proxy.raw().await;
    client.send(message::query("SELECT pg_sleep(600)")).await;
    let sleepers = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    eventually("it sleeps", async || server.value(sleepers).await == "1").await;
    proxy.cancel(&client.cancel_key()).await;
    assert_eq!(client.until_ready().await.sqlstate(), "57014");
}

#[tokio::test]
async fn the_certificates_of_the_postgres_manual_are_judged_as_libpq_judges_them() {
    let (authority, files) = (Authority::new("db.test"), Scratch::create());
    let full =
        format!("sslmode=verify-full&sslrootcert={}", files.write("root", &authority.identity.certificate));
    let namesake = files.write("namesake", Authority::new("db.test").identity.certificate);
    let forged = format!("sslmode=verify-full&sslrootcert={namesake}");
    let cases = [
        ("db.test", "sslmode=require&channel_binding=require", "t"),
        ("db.test", &full, "t"),
        ("other.test", &full, "NotValidForName"),
        ("db.test", &forged, "invalid peer certificate"),
    ];
    check(&with_tls(&authority.identity).start().endpoint(), &cases).await;
    let old =
        with_tls(&authority.issue_version_1("db.test")).settings("ssl_max_protocol_version = 'TLSv1.2'");
    check(&old.start().endpoint(), &cases).await;
    check(
        &with_tls(&authority.issue_expired("db.test")).start().endpoint(),
        &[("db.test", &full, "expired")],
    )
    .await;
}

#[tokio::test]
async fn a_client_certificate_logs_the_proxy_in() {
    let (authority, files) = (Authority::new("root"), Scratch::create());
    let postgres = with_tls(&authority.issue("db.test"))
        .settings("ssl_ca_file = 'root.crt'")
        .file("root.crt", &authority.identity.certificate)
        .hba("hostssl all all all cert")
        .start();
    let server = postgres.endpoint();
    let Identity { certificate, key } = authority.issue_version_1(&server.user);
    let shown = format!(
        "sslmode=require&sslcert={}&sslkey={}",
        files.write("crt", certificate),
        files.write("key", key)
    );
    let cases = [("db.test", &*shown, "t"), ("db.test", "sslmode=require", "valid client certificate")];
    check(&server.as_user(&server.user, ""), &cases).await;
}

async fn a_server_without_tls_suits_only_the_lenient_modes(version: Version) {
    let cases = [("db.test", "sslmode=prefer", "f"), ("db.test", "sslmode=require", "does not support TLS")];
    check(&Postgres::shared(version).endpoint(), &cases).await;
}

/// Version 15 has no direct negotiation, so a second proxy stands in front of the server.
async fn direct_negotiation_reaches_a_server_that_has_it(version: Version) {
    let (authority, files) = (Authority::new("root"), Scratch::create());
    let identity = authority.issue("db.test").config(&files);
    let inner = Proxy::to(&Postgres::shared(version).endpoint())
        .config(&identity)
        .config("tls.require = true")
        .start()
        .await;
    let root = files.write("root", &authority.identity.certificate);
    let options =
        format!("sslmode=verify-full&sslrootcert={root}&sslnegotiation=direct&channel_binding=require");
    assert_eq!(proxy(&inner, "db.test", &options).await.value("SELECT 1").await, "1");
}
