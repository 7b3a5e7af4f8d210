"""Bad settings, and `pghoist check`."""

import socket

import pytest

from harness import free_port, pghoist

FREE_PORTS = {"PGHOIST_LISTEN": "0", "PGHOIST_ADMIN_LISTEN": "0"}


def check(url, **variables):
    done = pghoist("check", "--upstream", url, **FREE_PORTS | variables)
    assert "secret" not in done.stdout + done.stderr
    return done


def assert_fails(done, *parts):
    output = done.stdout + done.stderr
    assert done.returncode == 1 and all(part in output for part in parts), output


@pytest.mark.parametrize("command", [[], ["check"]])
def test_bad_settings_are_all_named_and_nothing_starts(tmp_path, command):
    (file := tmp_path / "pghoist.toml").write_text("pool_sise = 3\n[pool]\nwait_timeout = 30")
    done = pghoist(*command, "--config", file, "--mode=fast", PGHOIST_LOG_LEVLE="debug")
    assert_fails(done, "`pool_size`", 'Write "30s"', "--mode", "`PGHOIST_LOG_LEVEL`")
    assert_fails(pghoist(*command), "--upstream postgres://")
    assert_fails(
        pghoist(*command, PGHOIST_CONFIG=str(tmp_path / "absent.toml")), "cannot read", "absent.toml"
    )


@pytest.mark.parametrize("flag", ["--listen", "--admin-listen"])
def test_a_port_in_use_stops_start_up(postgres, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert_fails(pghoist("--upstream", postgres.url, flag, port, **FREE_PORTS), port, "in use")


@pytest.mark.parametrize("version", [15, 18])
def test_the_printed_example_passes_as_windows_saves_it(tmp_path, servers, version):
    example = pghoist("example-config", check=True).stdout
    (file := tmp_path / "pghoist.toml").write_text(example, encoding="utf-16", newline="\r\n")
    done = check(servers(version).url, PGHOIST_CONFIG=str(file), PGHOIST_PORT="tcp://10.0.0.1:6432")
    assert done.returncode == 0 and f"Postgres {version}." in done.stdout and "warn" not in done.stdout


def test_each_failure_comes_with_its_mend(postgres):
    assert_fails(
        check(f"postgres://app:secret@127.0.0.1:{free_port()}/shop"), "FAIL  upstream", "Start Postgres"
    )
    assert_fails(check(postgres.url + "?sslmode=require"), "FAIL  TLS", "ssl = on")
    assert_fails(check(postgres.url + "?sslmode=verify-full"), "FAIL  TLS", "sslrootcert")
    assert_fails(check(postgres.url + "?target_session_attrs=standby"), "not a standby")
    assert_fails(check(postgres.url_for("app:secret2")), "FAIL  login", "Correct the user or password")
    assert_fails(check(postgres.url_for("app")), "FAIL  login", "upstream_password_file")
    assert_fails(check(postgres.url_for(database="shpo")), "shpo", "Create the database")
    assert_fails(
        check(postgres.url, PGHOIST_TLS_CERT="no.crt", PGHOIST_TLS_KEY="no.key"), "client TLS", "no.crt"
    )
    users = "[{ name = 'worker', password = 'secret' }]"
    assert_fails(check(postgres.url, PGHOIST_AUTH_USERS=users), "FAIL  user", "worker")
    assert_fails(check(postgres.url, PGHOIST_AUTH_QUERY="SELECT $1::text"), "auth.query", "one column")


def test_a_passwordless_server_is_not_exposed_by_accident(postgres):
    postgres.execute("DROP ROLE IF EXISTS trusted; CREATE ROLE trusted LOGIN")
    url, exposed = postgres.url_for("trusted"), {"PGHOIST_LISTEN": "0.0.0.0:0"}
    assert check(url).returncode == 0
    assert_fails(check(url, **exposed), "allow_passwordless_upstream")
    assert check(url, **exposed, PGHOIST_AUTH_ALLOW_PASSWORDLESS_UPSTREAM="true").returncode == 0


def test_doubts_are_warnings(postgres):
    url = postgres.url.replace("/shop", f",127.0.0.1:{free_port()}/shop")
    done = check(url, PGHOIST_POOL_MAX_BACKENDS="500", PGHOIST_COLOUR="red")
    assert done.returncode == 0
    assert all(part in done.stdout for part in ["warn  host", "Lower pool.max_backends", "PGHOIST_COLOUR"])
