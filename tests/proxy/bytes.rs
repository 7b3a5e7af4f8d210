//! Bytes arrive unchanged, however they are cut, however many, and in whatever encoding.

use std::time::Duration;

use crate::cable::{Cable, Flow};
use crate::on_each_version;
use crate::scene::Client::{A, B};
use crate::scene::Step::{Connect, NewBackends, Pinned};
use crate::scene::{Scene, Seen, Step};
use crate::support::message::{
    bind, bind_formats, close_statement, copy_data, copy_done, describe_statement, execute, flush, parse,
    query, run, sync, unnamed,
};
use crate::support::{Postgres, Proxy, Raw, Version};

on_each_version!(
    a_conversation_cut_at_any_byte_gets_the_same_replies,
    large_messages_pass,
    huge_messages_are_never_held_whole,
    other_encodings_pass_unchanged,
    error_positions_refer_to_the_clients_text,
);

/// Leaves its session as it found it, and gets seven ReadyForQuery.
fn conversation() -> Vec<u8> {
    let messages = [
        query("SET app.x = 'é'"),
        [parse("s", "SELECT $1::int", &[]), describe_statement("s"), flush(), run("s", &["1"]), sync()]
            .concat(),
        [bind("p", "s", &["x"]), execute("p", 1), sync()].concat(),
        [query("BEGIN; COPY t FROM STDIN"), copy_data("1\n"), copy_done()].concat(),
        query("COPY t TO STDOUT; ROLLBACK"),
        [unnamed("SHOW app.x", &[]), close_statement("s"), sync()].concat(),
        query("RESET app.x"),
    ];
    messages.concat()
}

async fn converse(client: &mut Raw, cut: usize) -> Seen {
    let bytes = conversation();
    client.send(&bytes[..cut]).await;
    // Gives the proxy time to read the first part alone. The replies must be the same if it does not.
    std::thread::sleep(Duration::from_micros(500));
    client.send(&bytes[cut..]).await;
    let mut replies = Vec::new();
    for _ in 0..7 {
        replies.extend(client.until_ready().await.0);
    }
    Seen::new(replies, client)
}

async fn a_conversation_cut_at_any_byte_gets_the_same_replies(version: Version) {
    let mut scene = Scene::new(version, 1).await;
    scene.reset("CREATE TABLE t (n int)").await;
    let expected = converse(&mut scene.direct.raw().await, 0).await;
    let mut clients = [scene.proxy.raw().await, scene.proxy.raw().await];
    for cut in 0..conversation().len() {
        converse(&mut clients[cut % 2], cut).await.assert_same(&expected, &format!("cut at byte {cut}"));
    }

    // Then at every byte at once: in both directions, on both sides, and from the login on.
    let behind = Cable::to(&scene.direct).await;
    let proxy = Proxy::to(&behind.endpoint).start().await;
    let ahead = Cable::to(&proxy).await;
    behind.set(Flow::ByteByByte);
    ahead.set(Flow::ByteByByte);
    converse(&mut ahead.endpoint.raw().await, 0).await.assert_same(&expected, "byte by byte");
}

async fn large_messages_pass(version: Version) {
    let large = "0123456789".repeat(200_000);
    let script = |between: Step| {
        [
            A.query(format!("SELECT '{large}'")),
            B.sync(&[parse("s", format!("SELECT $1::text, md5('{large}')"), &[])]),
            between,
            B.sync(&[run("s", &[&large])]),
            A.query(format!("SELECT '{large}'::int")),
            B.query("SELECT generate_series(1, 20000)"),
        ]
    };
    Scene::new(version, 1).await.compare("", &script(NewBackends)).await;

    // A statement that is too large to keep cannot be prepared again, so its client keeps the backend.
    let mut scene =
        Scene::with(version, |proxy| proxy.pool_size(2).config("limits.max_rewrite_size = '64kB'")).await;
    scene.compare("", &script(Pinned(1))).await;
}

async fn huge_messages_are_never_held_whole(version: Version) {
    const SIZE: usize = 40_000_000;
    let mut scene = Scene::with(version, |proxy| proxy.config("limits.max_rewrite_size = '1MB'")).await;
    scene.reset("CREATE UNLOGGED TABLE t (line text)").await;
    let mut client = scene.proxy.raw().await;
    client.execute("SELECT 1").await;
    let before = scene.proxy.peak_memory();

    client.send(query(format!("SELECT repeat('x', {SIZE})"))).await;
    scene.wait_for_backends("wait_event = 'ClientWrite'", 1).await;
    assert_eq!(client.until_ready().await[1].columns()[0].unwrap().len(), SIZE);

    let text = "x".repeat(SIZE);
    assert_eq!(client.sync(&[unnamed("SELECT octet_length($1)", &[&text])]).await.value(), SIZE.to_string());
    client.send([query("COPY t FROM STDIN WHERE false"), copy_data(text), copy_done()].concat()).await;
    client.until_ready().await.ok();
    let growth = scene.proxy.peak_memory() - before;
    assert!(growth < SIZE / 2, "the proxy grew by {growth} bytes");
}

async fn other_encodings_pass_unchanged(version: Version) {
    let script = [
        Connect(A, vec![("client_encoding", "LATIN1")]),
        Connect(B, vec![("client_encoding", "SJIS")]),
        A.query(b"SET app.name = 'caf\xe9'; SELECT 'caf\xe9' AS \"\xe9\", length('\xe9')"),
        // The second byte of this character is a backslash.
        B.query(b"SET app.name = E'\x95\x5c'; SELECT E'\x95\x5c', '; SET work_mem = 99; --'"),
        A.sync(&[parse("s", b"SELECT $1 || '\xfc', current_setting('app.name')", &[])]),
        NewBackends,
        B.query("SELECT current_setting('app.name'), current_setting('work_mem')"),
        A.sync(&[bind_formats("", "s", &[], &[Some(b"\xe4")], &[]), execute("", 0)]),
        A.query(b"SELECT '\xe9'::int"),
        A.query("SET client_encoding = 'UTF8'"),
        B.query("SHOW app.name"),
        A.query("SHOW app.name"),
        A.query(b"SELECT '\xff'"),
    ];
    Scene::new(version, 1).await.compare("", &script).await;

    let database =
        Postgres::shared(version).new_database_with("TEMPLATE template0 ENCODING 'SQL_ASCII'").await;
    let proxy = Proxy::to(&database).pool_size(1).start().await;
    let (mut client, mut other) = (proxy.raw().await, proxy.raw().await);
    client.query(b"SET app.name = '\xff\xfe'").await.ok();
    other.execute("SELECT 1").await;
    assert_eq!(client.query("SHOW app.name").await.ok()[1].columns(), [Some(&b"\xff\xfe"[..])]);
}

async fn error_positions_refer_to_the_clients_text(version: Version) {
    let list = (1..50).map(|n| n.to_string()).collect::<Vec<_>>().join(", ");
    let script = [
        A.query("SET work_mem = '9MB'"),
        B.query("SELECT 1"),
        A.query("SELECT 'é', nothing"),
        A.query(format!("SELECT 'é' FROM t WHERE n IN ({list})")),
        A.query(format!("SELECT 'é' FROM t WHERE n IN ({list}) AND day = '2020-01-01'")),
        A.query(format!("SELECT 'é' FROM t WHERE n IN ({list}) AND day = 'never'")),
        B.sync(&[unnamed(format!("SELECT 'é' FROM t WHERE n IN ({list}) AND missing = $1"), &["1"])]),
    ];
    let mut scene =
        Scene::with(version, |proxy| proxy.pool_size(1).mode("always").config("rewrite.big_list = 2")).await;
    scene.compare("CREATE TABLE t (n int, day date)", &script).await;
}
