import contextlib
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from harness import PATIENCE, environment, eventually, pghoist, required


@pytest.fixture
def scratch():
    """An empty TMPDIR that Postgres's user can enter."""
    with tempfile.TemporaryDirectory(prefix="pghoist-test-") as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@contextlib.contextmanager
def demo(scratch, version, *arguments):
    path = required(f"PGHOIST_TEST_PG{version}") + os.pathsep + os.environ["PATH"]
    # The user's own settings must not reach the demo's servers.
    variables = environment(PATH=path, TMPDIR=str(scratch), PGHOIST_MODE="nonsense", PGPORT="1")
    command = [required("PGHOIST_TEST_BINARY"), "demo", *arguments]
    with subprocess.Popen(
        command,
        cwd=scratch,
        env=variables,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        umask=0o077,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(process, words):
    output = ""
    for line in process.stdout:
        output += line
        if words in line:
            return output
    pytest.fail(f"no {words!r} in:\n{output}")


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
    return process.wait(PATIENCE)


def test_it_compares_stays_up_and_cleans_up(scratch):
    with demo(scratch, 15, "--quick", "--keep") as process:
        output = read_until(process, "Ctrl-C")
        assert len(re.findall(r" ms +[\d.]+x  same, \d+ rows?$", output, re.MULTILINE)) == 7, output
        proxied, direct = re.findall(r"postgres://\S+", output)
        for url in (proxied, direct):
            with psycopg.connect(url) as connection:
                assert connection.execute("SELECT count(*) FROM product").fetchone() == (1000,)
        admin = re.search(r"http://(\S+)/", output)[1]
        assert pghoist("healthcheck", "--admin-listen", admin).returncode == 0
        assert press_ctrl_c(process) == 0
    assert list(scratch.iterdir()) == []
    assert pghoist("healthcheck", "--live", "--admin-listen", admin).returncode == 1
    with pytest.raises(psycopg.OperationalError, match="refused"):
        psycopg.connect(direct)


def test_ctrl_c_during_initdb_leaves_nothing(scratch):
    with demo(scratch, 18) as process:
        eventually(lambda: list(scratch.glob("*/postgres/data/PG_VERSION")))
        assert press_ctrl_c(process) == 130
    assert list(scratch.iterdir()) == []


def test_ctrl_c_during_the_load_stops_postgres(scratch):
    with demo(scratch, 18) as process:
        read_until(process, "Loading")
        [pid_file] = scratch.glob("*/postgres/data/postmaster.pid")
        postmaster = int(pid_file.read_text().split()[0])
        assert press_ctrl_c(process) == 130
    assert list(scratch.iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.kill(postmaster, 0)


def test_a_folder_without_postgres_is_named(scratch):
    done = pghoist("demo", "--postgres-bin", scratch)
    assert done.returncode == 1 and f"{scratch} holds no initdb" in done.stderr
