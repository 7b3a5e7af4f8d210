//! The first bytes of a connection: versions, sockets, and what a client is told on arrival.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::on_each_version;
use crate::scene::Scene;
use crate::support::message::{self, PROTOCOL_3_0, PROTOCOL_3_2};
use crate::support::{Postgres, Proxy, Raw, Scratch, Version};

on_each_version!(
    the_greeting_is_what_postgres_would_say,
    a_bad_startup_gets_the_error_that_postgres_would_give,
    newer_protocols_are_negotiated_down,
    encryption_that_is_not_on_offer_is_declined_cleanly,
    nonsense_gets_an_error_and_harms_no_one,
    unix_sockets_work_on_both_sides,
);

async fn the_greeting_is_what_postgres_would_say(version: Version) {
    let scene = Scene::new(version, 1).await;
    let startups: [&[(&str, &str)]; 5] = [
        &[],
        &[("application_name", "it's \\ mine"), ("client_encoding", "latin1"), ("datestyle", "german")],
        &[
            ("options", "-c TimeZone=Asia/Tokyo --standard-conforming-strings=off -e"),
            ("timezone", "europe/paris"),
        ],
        &[("replication", "false"), ("IntervalStyle", "iso_8601"), ("default_transaction_read_only", "yes")],
        &[],
    ];
    for startup in startups {
        let (mut direct, mut client) =
            (scene.direct.raw_with(startup).await, scene.proxy.raw_with(startup).await);
        assert_eq!(client.parameters, direct.parameters, "{startup:?}");
        assert_eq!(client.greeting.tags(), direct.greeting.tags());
        assert_eq!(client.query("SHOW ALL").await, direct.query("SHOW ALL").await, "{startup:?}");
    }
}

async fn a_bad_startup_gets_the_error_that_postgres_would_give(version: Version) {
    let scene = Scene::new(version, 1).await;
    let startups = [
        ("database", "no_such_database"),
        ("database", "template0"),
        ("user", ""),
        ("no_such_setting", "1"),
        ("work_mem", "much"),
        ("client_encoding", "klingon"),
        ("shared_buffers", "1GB"),
        ("options", "-c work_mem"),
        ("options", "work_mem=1MB"),
        ("replication", "perhaps"),
    ];
    for startup in startups {
        let direct = scene.direct.try_raw(&[startup]).await.err().unwrap();
        let error =
            scene.proxy.try_raw(&[startup]).await.err().unwrap_or_else(|| panic!("{startup:?} got in"));
        assert_eq!(
            [b'S', b'C', b'M'].map(|kind| error.field(kind)),
            [b'S', b'C', b'M'].map(|kind| direct.field(kind))
        );
    }
    scene.proxy.execute("SELECT 1").await;
}

async fn newer_protocols_are_negotiated_down(version: Version) {
    let scene = Scene::new(version, 1).await;
    let cases: [(_, &[_], &[u8], _); 4] = [
        (PROTOCOL_3_0, &[], b"", false),
        (PROTOCOL_3_2, &[], b"", true),
        (PROTOCOL_3_0, &[("_pq_.new", "1")], b"\0\x03\0\0\0\0\0\x01_pq_.new\0", false),
        (PROTOCOL_3_0 + 9999, &[], b"\0\x03\0\x02\0\0\0\0", true),
    ];
    for (protocol, parameters, negotiation, long_key) in cases {
        let mut client = Raw::over(scene.proxy.socket().await, &scene.proxy);
        client.protocol = protocol;
        client.log_in(parameters).await.unwrap();
        assert_eq!(client.greeting.tagged(b'v').next().map_or(&[][..], |reply| &reply.body), negotiation);
        assert_eq!(client.cancel_key().len() > 8, long_key);
        assert_eq!(client.value("SELECT 1").await, "1");
    }
}

async fn encryption_that_is_not_on_offer_is_declined_cleanly(version: Version) {
    let scene = Scene::new(version, 1).await;
    let mut socket = scene.proxy.socket().await;
    for request in [message::gss_request(), message::ssl_request()] {
        socket.write_all(&request).await.unwrap();
        assert_eq!(socket.read_u8().await.unwrap(), b'N');
    }
    let mut client = Raw::over(socket, &scene.proxy);
    client.log_in(&[]).await.unwrap();
    assert_eq!(client.value("SELECT 1").await, "1");
}

async fn nonsense_gets_an_error_and_harms_no_one(version: Version) {
    let scene = Scene::new(version, 1).await;
    let mut bystander = scene.proxy.raw().await;
    let startup = message::startup(PROTOCOL_3_0, &[("user", &scene.proxy.user)]);
    let before_login = [
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "08P01"),
        (vec![0; 8], "08P01"),
        (message::startup(2 << 16, &[("user", "x")]), "0A000"),
        (message::packet(PROTOCOL_3_0, b"user\0x"), "08P01"),
        (message::cancel_request(b"ab"), "08P01"),
        ([startup.clone(), message::query("SELECT 1")].concat(), "08P01"),
        ([startup.clone(), message::frame(b'p', b"PLAIN\0\0\0\0\x01x")].concat(), "08P01"),
        ([startup, b"p\x7f\xff\xff\xff".to_vec()].concat(), "08P01"),
    ];
    for (bytes, sqlstate) in before_login {
        let mut client = Raw::over(scene.proxy.socket().await, &scene.proxy);
        client.send(&bytes).await;
        assert_eq!(client.until_closed().await.sqlstate(), sqlstate, "{}", bytes.escape_ascii());
    }

    let ends_the_connection =
        [message::frame(b'?', b""), b"Q\0\0\0\x03".to_vec(), b"Q\xff\xff\xff\xff".to_vec()];
    for bytes in ends_the_connection {
        let mut client = scene.proxy.raw().await;
        client.send(&bytes).await;
        assert_eq!(client.until_closed().await.sqlstate(), "08P01", "{}", bytes.escape_ascii());
    }
    for tag in *b"QPBDEC" {
        for body in [&b""[..], b"x", b"x\0\xff\xff\xff"] {
            let mut client = scene.proxy.raw().await;
            let replies = client.sync(&[message::frame(tag, body)]).await;
            assert!(replies.error().is_some(), "{} {} gave {replies:?}", tag as char, body.escape_ascii());
        }
    }
    assert_eq!(bystander.value("SELECT 1").await, "1");
}

async fn unix_sockets_work_on_both_sides(version: Version) {
    let postgres = Postgres::shared(version);
    let server = postgres.endpoint();
    let directory = Scratch::create();
    let socket = directory.path().join(".s.PGSQL.6432");
    let upstream = server.at(postgres.socket_directory().to_str().unwrap(), server.port);
    let start =
        async || Proxy::to(&upstream).listen(&["127.0.0.1:0", socket.to_str().unwrap()]).start().await;

    // The first is killed, and so leaves its socket file behind.
    drop(start().await);
    let _proxy = start().await;
    let near = server.at(directory.path().to_str().unwrap(), 6432);
    let mut client = near.raw().await;
    assert_eq!(client.value("SELECT inet_client_addr()").await, "NULL");

    client.send(message::query("SELECT pg_sleep(600), 'over a socket'")).await;
    let running =
        "SELECT count(*) FROM pg_stat_activity WHERE query LIKE '%over a socket_' AND wait_event = 'PgSleep'";
    crate::support::eventually("it runs", async || server.value(running).await == "1").await;
    near.cancel(&client.cancel_key()).await;
    assert_eq!(client.until_ready().await.sqlstate(), "57014");
}
