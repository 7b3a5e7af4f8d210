from harness import run, statement

SCRIPT = r"""
\d product
\dt
SET application_name = 'script';
SHOW application_name;
BEGIN;
CREATE TEMP TABLE notes (id int, body text);
COPY notes FROM STDIN;
1	café
2	\N
\.
SELECT nope FROM notes;
ROLLBACK;
\copy (SELECT id, name FROM shop ORDER BY id LIMIT 3) TO STDOUT CSV
DO $$ BEGIN RAISE NOTICE 'hello'; END $$;
SELECT id, price FROM product \gdesc
\set FETCH_COUNT 2
SELECT id FROM shop ORDER BY id LIMIT 5;
\unset FETCH_COUNT
"""


def test_a_script_prints_the_same(postgres, proxy):
    script = SCRIPT + statement("annotation_chain")
    direct, proxied = (
        run(postgres.bin / "psql", "-X", url, input=script) for url in (postgres.url, proxy.url)
    )
    assert (proxied.stdout, proxied.stderr) == (direct.stdout, direct.stderr)
    assert "COPY 2" in direct.stdout and 'column "nope" does not exist' in direct.stderr
    assert proxy.rewrites() > 0
