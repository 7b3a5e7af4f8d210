"""Real servers for the Python tests. `scripts/pytest` sets the variables that say where they are."""

import os
import socket
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "src/cli/demo"
# Long, because the machine may be busy. No passing test waits it out.
PATIENCE = 120


def required(variable):
    if variable not in os.environ:
        raise RuntimeError(f"{variable} is not set. Run these tests with scripts/pytest.")
    return os.environ[variable]


def environment(**variables):
    """This process's variables, without those that would steer libpq or pghoist."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PG")} | variables


def run(*command, check=True, input=None, cwd=None, timeout=PATIENCE, **variables):
    done = subprocess.run(
        command,
        env=environment(**variables),
        input=input,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


def pghoist(*arguments, check=False, **variables):
    return run(required("PGHOIST_TEST_BINARY"), *arguments, check=check, **variables)


def eventually(probe, describe=str):
    """Polls until `probe` returns something true, and returns that."""
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        assert time.monotonic() < deadline, f"timed out: {describe()}"
        time.sleep(0.03)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def statement(name):
    """One of the statements that Django sends for the sample shop."""
    return (DEMO / "statements" / f"{name}.sql").read_text()
