import contextlib
import functools

import pytest

from harness.postgres import running_postgres
from harness.proxy import running_proxy


@pytest.fixture(scope="session")
def servers():
    """Starts a Postgres of the version asked for, once."""
    with contextlib.ExitStack() as stack:
        yield functools.cache(lambda version: stack.enter_context(running_postgres(version)))


@pytest.fixture
def postgres(servers):
    return servers(15)


@pytest.fixture
def serve(postgres):
    """Starts a proxy with these lines of settings."""
    with contextlib.ExitStack() as stack:
        yield lambda settings="", upstream=postgres.url: stack.enter_context(
            running_proxy(upstream, settings)
        )
