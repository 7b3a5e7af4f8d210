//! Who gets in, and how soon a change in Postgres shuts them out.

use std::time::Duration;

use crate::on_each_version;
use crate::scene::new_role;
use crate::support::scram::cheap_verifier;
use crate::support::{Endpoint, Postgres, Proxy, Raw, Replies, Scratch, Version, eventually, unique_name};

on_each_version!(
    each_kind_of_user_gets_in_with_its_own_password_only,
    auth_query_passes_scram_keys_through,
    a_failing_auth_query_admits_no_one,
    changes_in_postgres_take_effect_within_the_recheck_interval,
    a_new_password_works_without_a_restart,
    a_role_made_anew_or_given_defaults_gets_new_backends,
    a_full_connection_limit_does_not_shut_a_role_out,
    a_server_that_the_pool_has_filled_still_checks_logins,
    a_crowd_of_logins_costs_one_connection,
    postgres_may_ask_for_md5_a_password_or_nothing,
);

const AUTH_QUERY: &str = "auth.query = 'SELECT rolname, rolpassword FROM pg_authid WHERE rolname = $1'";
const RECHECK: &str = "auth.recheck_interval = '50ms'";

/// The promise is about time: once this has passed, no earlier answer may count.
async fn pass_the_recheck_interval() {
    tokio::time::sleep(Duration::from_millis(51)).await;
}

/// All that the server says to a login that it refuses.
async fn refusal(endpoint: &Endpoint) -> Replies {
    let mut raw = Raw::over(endpoint.socket().await, endpoint);
    assert!(raw.log_in(&[]).await.is_err(), "{endpoint:?} got in");
    assert_eq!(raw.try_next().await, None);
    raw.greeting
}

fn used_scram(greeting: &Replies) -> bool {
    greeting[0].body == b"\0\0\0\x0aSCRAM-SHA-256\0\0"
}

fn through(proxy: &Proxy, role: &Endpoint) -> Endpoint {
    role.at(&proxy.host, proxy.port)
}

async fn stored_verifier(server: &Endpoint, role: &Endpoint) -> String {
    server.value(&format!("SELECT rolpassword FROM pg_authid WHERE rolname = '{}'", role.user)).await
}

async fn each_kind_of_user_gets_in_with_its_own_password_only(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let (listed, filed) = (new_role(&server, "").await, new_role(&server, "").await);
    let (verified, other) = (new_role(&server, "").await, new_role(&server, "").await);
    let files = Scratch::create();
    let users = format!(
        "auth.users = [{{ name = {:?}, password = {:?} }}, {{ name = {:?}, password_file = {:?} }}, {{ name = {:?}, verifier = {:?} }}]",
        listed.user,
        listed.password,
        filed.user,
        files.write("password", format!("{}\n", filed.password)),
        verified.user,
        stored_verifier(&server, &verified).await,
    );
    let proxy = Proxy::to(&server).config(&users).config("log.level = 'trace'").start().await;

    for role in [&server, &listed, &filed, &verified, &other] {
        let mut client = through(&proxy, role).raw().await;
        assert_eq!(client.value("SELECT session_user").await, role.user);
        assert_eq!(used_scram(&client.greeting), role.user != other.user);
        for wrong in ["wrong guess", "", &format!("{} ", role.password)] {
            let error = refusal(&proxy.as_user(&role.user, wrong)).await.error().unwrap().clone();
            assert_eq!(error.sqlstate(), "28P01");
            assert_eq!(error.message(), format!("password authentication failed for user \"{}\"", role.user));
        }
        through(&proxy, role).execute("SELECT 'the failures spoiled nothing'").await;
    }

    let wrong = format!("{:?}", refusal(&proxy.as_user(&other.user, "wrong guess")).await);
    let unknown = format!("{:?}", refusal(&proxy.as_user("no_such_role", "wrong guess")).await);
    assert_eq!(unknown.replace("no_such_role", &other.user), wrong);
    assert_eq!(proxy.metric("pghoist_login_failures_total{reason=\"password\"}").await, 17.0);
    assert!(!proxy.log().contains("password of") && !proxy.log().contains("wrong guess"));
}

async fn auth_query_passes_scram_keys_through(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let role = server.as_user(&unique_name("role"), "pencil");
    server.execute(&format!("CREATE ROLE {} LOGIN PASSWORD 'pencil'", role.user)).await;
    // As the manual has it: the role that asks is no superuser.
    let asker = new_role(&server, "").await;
    let function = "CREATE FUNCTION public.pghoist_verifier(name) RETURNS TABLE (name name, verifier text) \
        LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp \
        AS 'SELECT rolname, rolpassword FROM pg_authid WHERE rolname = $1 AND NOT rolsuper'; \
        REVOKE ALL ON FUNCTION public.pghoist_verifier FROM PUBLIC";
    server
        .execute(&format!("{function}; GRANT EXECUTE ON FUNCTION public.pghoist_verifier TO {}", asker.user))
        .await;
    let proxy =
        Proxy::to(&asker).config("auth.query = 'SELECT * FROM public.pghoist_verifier($1)'").start().await;

    let (mut first, mut second) = (through(&proxy, &role).raw().await, through(&proxy, &role).raw().await);
    assert!(used_scram(&first.greeting));
    first.execute("BEGIN").await;
    assert_eq!(
        second.value("SELECT session_user").await,
        role.user,
        "a second backend opens with the keys alone"
    );

    let salting = |greeting: &Replies| {
        String::from_utf8_lossy(&greeting[1].body).split_once(",s=").unwrap().1.to_owned()
    };
    let wrong = refusal(&proxy.as_user(&role.user, "pen")).await;
    let stranger = proxy.as_user("x' OR true --", "pencil");
    let unknown = refusal(&stranger).await;
    assert_eq!(
        (unknown.tags(), unknown.sqlstate(), &unknown[0]),
        (wrong.tags(), wrong.sqlstate(), &wrong[0])
    );
    assert_eq!(salting(&unknown).len(), salting(&wrong).len());
    assert_eq!(
        salting(&unknown),
        salting(&refusal(&stranger).await),
        "a made-up salt is as steady as a real one"
    );
}

async fn a_failing_auth_query_admits_no_one(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let role = new_role(&server, "").await;
    let proxy =
        Proxy::to(&server).config("auth.query = 'SELECT * FROM secret_table WHERE name = $1'").start().await;
    let message = refusal(&through(&proxy, &role)).await.error().unwrap().message();
    assert!(message.contains("auth.query") && !message.contains("secret_table"), "{message}");
    assert!(proxy.log().contains("secret_table"));
}

async fn changes_in_postgres_take_effect_within_the_recheck_interval(version: Version) {
    let server = Postgres::shared(version).new_database().await;
    let database = &server.database;
    server.execute(&format!("REVOKE CONNECT ON DATABASE {database} FROM PUBLIC")).await;
    let changes = [
        (format!("ALTER ROLE % PASSWORD '{}'", cheap_verifier("another")), "28P01"),
        ("ALTER ROLE % VALID UNTIL '2001-01-01'".into(), "28P01"),
        ("ALTER ROLE % NOLOGIN".into(), "28000"),
        (format!("REVOKE CONNECT ON DATABASE {database} FROM %"), "42501"),
        ("DROP OWNED BY %; DROP ROLE %".into(), "28P01"),
    ];
    for kind in ["listed", "queried", "other"] {
        let (mut roles, mut listed) = (Vec::new(), Vec::new());
        for _ in &changes {
            let role = new_role(&server, "").await;
            server.execute(&format!("GRANT CONNECT ON DATABASE {database} TO {}", role.user)).await;
            listed.push(format!("{{ name = {:?}, password = {:?} }}", role.user, role.password));
            roles.push(role);
        }
        let listed = format!("auth.users = [{}]", listed.join(", "));
        let config = [("listed", &*listed), ("queried", AUTH_QUERY)]
            .iter()
            .find(|it| it.0 == kind)
            .map_or("", |it| it.1);
        let proxy = Proxy::to(&server).config(config).config(RECHECK).start().await;

        let mut warm = Vec::new();
        for (role, (change, _)) in roles.iter().zip(&changes) {
            warm.push(through(&proxy, role).raw().await);
            server.execute(&change.replace('%', &role.user)).await;
        }
        pass_the_recheck_interval().await;
        for (role, (change, sqlstate)) in roles.iter().zip(&changes) {
            assert_eq!(
                refusal(&through(&proxy, role)).await.sqlstate(),
                *sqlstate,
                "{kind} user after {change}"
            );
        }
        assert_eq!(warm[0].value("SELECT 1").await, "1", "as in Postgres, a session outlives its password");
    }
}

async fn a_new_password_works_without_a_restart(version: Version) {
    let server = Postgres::shared(version).endpoint();
    for config in ["", AUTH_QUERY] {
        let role = new_role(&server, "").await;
        let proxy = Proxy::to(&server).config(config).start().await;
        let mut earlier = through(&proxy, &role).raw().await;
        server.execute(&format!("ALTER ROLE {} PASSWORD '{}'", role.user, cheap_verifier("new"))).await;
        if config == AUTH_QUERY {
            // The challenge for this attempt still comes from the remembered verifier.
            refusal(&proxy.as_user(&role.user, "new")).await;
        }
        let mut later = proxy.as_user(&role.user, "new").raw().await;
        assert_eq!(refusal(&through(&proxy, &role)).await.sqlstate(), "28P01");

        server
            .execute(&format!(
                "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE usename = '{}'",
                role.user
            ))
            .await;
        assert_eq!(
            (earlier.value("SELECT 1").await, later.value("SELECT 2").await),
            ("1".into(), "2".into())
        );
    }
}

async fn a_role_made_anew_or_given_defaults_gets_new_backends(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let role = new_role(&server, "").await;
    let proxy = Proxy::to(&role).pool_size(1).config(RECHECK).start().await;
    proxy.execute("SELECT 1").await;

    let (name, password) = (&role.user, cheap_verifier(&role.password));
    server.execute(&format!("DROP ROLE {name}; CREATE ROLE {name} LOGIN PASSWORD '{password}'")).await;
    pass_the_recheck_interval().await;
    assert_eq!(proxy.value("SELECT current_user").await, *name);

    server.execute(&format!("ALTER ROLE {name} SET work_mem = '77MB'")).await;
    pass_the_recheck_interval().await;
    assert_eq!(proxy.value("SHOW work_mem").await, "77MB");
}

async fn a_full_connection_limit_does_not_shut_a_role_out(version: Version) {
    let server = Postgres::shared(version).endpoint();
    let role = new_role(&server, "CONNECTION LIMIT 1").await;
    let proxy = Proxy::to(&server).pool_size(1).config(RECHECK).start().await;
    let backend = through(&proxy, &role).value("SELECT pg_backend_pid()").await;
    pass_the_recheck_interval().await;
    assert_eq!(through(&proxy, &role).value("SELECT pg_backend_pid()").await, backend);
    assert_eq!(refusal(&proxy.as_user(&role.user, "wrong")).await.sqlstate(), "28P01");
}

async fn a_server_that_the_pool_has_filled_still_checks_logins(version: Version) {
    let postgres = Postgres::private(version)
        .settings("max_connections = 2\nsuperuser_reserved_connections = 0")
        .start();
    let mut proxy = Proxy::to(&postgres.endpoint()).pool_size(2).start().await;
    proxy.wait_for_metric("pghoist_upstream_up", 1.0).await;
    let mut clients = [proxy.raw().await, proxy.raw().await];
    for sql in ["BEGIN", "COMMIT"] {
        for client in &mut clients {
            client.execute(sql).await;
        }
    }
    proxy.reload("").await;
    assert_eq!(proxy.value("SELECT 1").await, "1");
}

async fn a_crowd_of_logins_costs_one_connection(version: Version) {
    let postgres = Postgres::shared(version);
    let server = postgres.endpoint();
    let role = new_role(&server, "").await;
    server.execute(&format!("ALTER ROLE {} SET log_statement = 'all'", role.user)).await;
    let proxy = Proxy::to(&server).pool_size(1).start().await;
    let endpoint = through(&proxy, &role);
    futures_util::future::join_all((0..50).map(|_| endpoint.raw())).await;
    assert_eq!(
        postgres.log().matches("pg_db_role_setting").count(),
        1,
        "each check reads the role's defaults once"
    );
}

async fn postgres_may_ask_for_md5_a_password_or_nothing(version: Version) {
    let hba = "host all hashed 127.0.0.1/32 md5\nhost all plain 127.0.0.1/32 password\nhost all trusted 127.0.0.1/32 trust";
    let postgres = Postgres::private(version).hba(hba).start();
    let server = postgres.endpoint();
    server.execute("CREATE ROLE plain LOGIN PASSWORD 'pässword'; CREATE ROLE trusted LOGIN").await;
    server.execute("SET password_encryption = md5; CREATE ROLE hashed LOGIN PASSWORD 'pässword'").await;

    for user in ["hashed", "plain"] {
        let role = server.as_user(user, "pässword");
        let own = Proxy::to(&role).start().await;
        assert_eq!(own.value("SELECT session_user").await, user);
    }
    let queried = Proxy::to(&server).config(AUTH_QUERY).start().await;
    assert_eq!(queried.as_user("hashed", "pässword").value("SELECT session_user").await, "hashed");
    assert_eq!(refusal(&queried.as_user("hashed", "wrong")).await.sqlstate(), "28P01");
    assert_eq!(refusal(&queried.as_user("trusted", "")).await.sqlstate(), "28P01");
    let message = refusal(&queried.as_user("plain", "pässword")).await.error().unwrap().message();
    assert!(message.contains("only this user's SCRAM verifier"), "{message}");

    let open = Proxy::to(&server.as_user("trusted", "")).start().await;
    assert_eq!(open.raw().await.greeting[0].body, [0; 4], "no password is asked for");
    open.as_user(&server.user, &server.password).execute("SELECT 1").await;
    assert_eq!(refusal(&open.as_user(&server.user, "wrong")).await.sqlstate(), "28P01");
}

#[tokio::test]
async fn a_url_without_a_password_is_ready_before_any_client_comes() {
    let server = Postgres::shared(Version::V15).endpoint();
    let url = format!("postgres://{}@{}:{}/{}", server.user, server.host, server.port, server.database);
    let proxy = Proxy::to(&server).upstream(&url).start().await;
    eventually("it is ready", async || proxy.get("/readyz").await.0 == 200).await;
}

#[tokio::test]
async fn a_password_is_normalized_as_postgres_does_it() {
    let server = Postgres::shared(Version::V15).endpoint();
    let passwords =
        ["I\u{ad}X\u{2168}", "a\u{a0}b", "a\u{1d2c}", "a\u{1f22f}", "\u{5d0}\u{2122}\u{5d1}", "a\u{340}"];
    for password in passwords {
        let role = new_role(&server, "").await;
        server.execute(&format!("ALTER ROLE {} PASSWORD '{password}'", role.user)).await;
        let proxy = Proxy::to(&server).start().await;
        assert!(proxy.as_user(&role.user, password).try_raw(&[]).await.is_ok(), "{password:?}");
    }
}
