from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psycopg
import pytest

from harness import eventually

STOCKED = """
    SELECT p.id, (SELECT sum(s.quantity) FROM stock s WHERE s.product_id = p.id AND s.quantity > %s)
    FROM product p
    WHERE (SELECT sum(s.quantity) FROM stock s WHERE s.product_id = p.id AND s.quantity > %s) > %s
    ORDER BY 1"""


@pytest.mark.parametrize("binary", [False, True])
def test_a_prepared_statement_is_right_for_each_set_of_values(postgres, proxy, binary):
    def fetch(url):
        with psycopg.connect(url, autocommit=True) as connection:
            cursors = [
                connection.execute(STOCKED, values, prepare=True, binary=binary)
                for values in [(5, 5, 200), (5, 45, 50), (20, 20, 300), (5, 5, 200)]
            ]
            return [
                ([(it.name, it.type_code) for it in cursor.description], cursor.fetchall())
                for cursor in cursors
            ]

    expected = fetch(postgres.url)
    assert all(rows for _, rows in expected)
    assert fetch(proxy.url) == expected
    assert proxy.rewrites() > 0


def test_settings_and_statements_follow_more_clients_than_backends(proxy):
    with ExitStack() as stack:
        clients = [stack.enter_context(psycopg.connect(proxy.url, autocommit=True)) for _ in range(5)]
        for number, client in enumerate(clients):
            client.execute("SELECT set_config('app.tenant', %s, false)", [str(number)])
        for _ in range(3):
            for number, client in enumerate(clients):
                row = client.execute(f"SELECT {number}, current_setting('app.tenant')::int", prepare=True)
                assert row.fetchone() == (number, number)


def test_a_pipeline_recovers_from_an_error(proxy):
    with psycopg.connect(proxy.url, autocommit=True) as connection:
        with pytest.raises(psycopg.errors.DivisionByZero), connection.pipeline():
            connection.cursor().executemany("SELECT 1 / %s", [(2,), (1,), (0,), (3,)])
        with connection.pipeline():
            cursors = [connection.execute("SELECT %s + 1", [n]) for n in range(50)]
        assert [cursor.fetchone()[0] for cursor in cursors] == list(range(1, 51))


def test_cancel(postgres, proxy):
    with psycopg.connect(proxy.url, autocommit=True) as connection, ThreadPoolExecutor() as threads:
        sleeping = threads.submit(connection.execute, "SELECT pg_sleep(100)")
        eventually(lambda: postgres.execute("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
        connection.cancel_safe()
        assert isinstance(sleeping.exception(), psycopg.errors.QueryCanceled)
        assert connection.execute("SELECT 1").fetchone() == (1,)
