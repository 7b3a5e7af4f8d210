import sys
from pathlib import Path

import pytest

from harness import run


@pytest.mark.parametrize("binding", ["client", "server"])
def test_an_app_passes_its_own_tests(postgres, proxy, binding):
    """Django's runner also creates and drops its database through the proxy."""
    done = run(
        *(sys.executable, "-m", "django", "test", "--noinput", "--settings=settings"),
        cwd=Path(__file__).with_name("django_site"),
        DATABASE_URL=proxy.url,
        DIRECT_URL=postgres.url,
        METRICS_URL=f"http://{proxy.admin}/metrics",
        BINDING=binding,
    )
    assert "Ran 3 tests" in done.stderr
    assert postgres.execute("SELECT 1 FROM pg_database WHERE datname = 'test_shop'") == []
