import re

import pytest

from harness import run

# Beside the shop's tables: things that a dump reads through other catalogs and other messages.
EXTRAS = r"""
    CREATE SCHEMA "Extras";
    CREATE TYPE "Extras".mood AS ENUM ('low', 'high');
    CREATE TABLE "Extras".diary (id serial UNIQUE, mood "Extras".mood CHECK (id IN (1, 2, 3)), page bytea);
    INSERT INTO "Extras".diary (mood, page) VALUES ('high', '\x00ff'), (NULL, 'it''s');
    CREATE FUNCTION "Extras".twice(int) RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT $1 * 2; END;
    CREATE VIEW "Extras".few AS SELECT * FROM product WHERE id IN (1, 2, 3);
    CREATE MATERIALIZED VIEW "Extras".kept AS SELECT * FROM shop WHERE id IN (1, 2, 3);
    SELECT lo_from_bytea(4242, repeat('large', 20000)::bytea)"""


@pytest.fixture
def proxy(serve):
    """A parallel dump holds a transaction open in its leader and in each job."""
    return serve('mode = "always"\npool_size = 3\nrewrite.big_list = 2')


@pytest.fixture
def databases(postgres):
    postgres.execute("CREATE DATABASE original TEMPLATE shop", database="postgres")
    postgres.execute(EXTRAS, database="original")
    postgres.execute("CREATE DATABASE restored")
    yield
    for name in ("original", "restored"):
        postgres.execute(f"DROP DATABASE {name} WITH (FORCE)")


def test_dump_and_restore(postgres, proxy, databases, tmp_path):
    def through(database):
        return f"postgres://app:secret@{proxy.listen}/{database}"

    def script(url):
        # Each dump guards itself with a random key.
        return re.sub(r"(?m)^\\(un)?restrict .*", "", run(postgres.bin / "pg_dump", url).stdout).splitlines()

    expected = script(postgres.url_for(database="original"))
    assert "COPY public.product (id, shop_id, name, price, note) FROM stdin;" in expected
    assert script(through("original")) == expected

    archive = tmp_path / "archive"
    run(postgres.bin / "pg_dump", "--format=directory", "--jobs=2", "--file", archive, through("original"))
    run(postgres.bin / "pg_restore", "--exit-on-error", "--jobs=2", "--dbname", through("restored"), archive)
    assert script(postgres.url_for(database="restored")) == expected

    # pg_restore empties search_path, which the next client must not inherit.
    assert (
        run(postgres.bin / "psql", "-XAtc", "SELECT count(*) FROM shop", through("restored")).stdout
        == "200\n"
    )
