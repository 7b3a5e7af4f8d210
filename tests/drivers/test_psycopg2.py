import io
import select
from contextlib import closing

import psycopg2
import pytest

from harness import PATIENCE


def test_a_tuple_of_pairs_is_rewritten_to_the_same_rows(postgres, proxy):
    pairs = tuple((i, f"product {i}" if i % 3 else "it's not") for i in range(1, 100))

    def fetch(url):
        with closing(psycopg2.connect(url)) as connection, connection.cursor() as cursor:
            cursor.execute("SELECT id, price FROM product WHERE (id, name) IN %s ORDER BY id", [pairs])
            return cursor.description, cursor.fetchall(), cursor.statusmessage

    assert fetch(proxy.url) == fetch(postgres.url)
    assert fetch(proxy.url)[2] == "SELECT 66" and proxy.rewrites() > 0


def test_copy_named_cursors_and_errors(proxy):
    with closing(psycopg2.connect(proxy.url)) as connection, connection.cursor() as cursor:
        cursor.execute("CREATE TEMP TABLE numbers (n int PRIMARY KEY)")
        cursor.copy_from(io.StringIO("1\n2\n3\n"), "numbers")
        connection.commit()
        with pytest.raises(psycopg2.errors.UniqueViolation):
            cursor.execute("INSERT INTO numbers VALUES (1)")
        connection.rollback()
        with connection.cursor("held", withhold=True) as held:
            held.execute("SELECT n FROM numbers ORDER BY n")
            connection.commit()
            assert [held.fetchone(), *held.fetchall()] == [(1,), (2,), (3,)]


def test_a_notification_reaches_an_idle_listener(postgres, proxy):
    with closing(psycopg2.connect(proxy.url)) as connection:
        connection.autocommit = True
        connection.cursor().execute("LISTEN news")
        postgres.execute("NOTIFY news, 'hello'")
        while not connection.notifies:
            assert select.select([connection], [], [], PATIENCE)[0]
            connection.poll()
        assert connection.notifies[0].payload == "hello"
