"""SQLAlchemy's tests of its Postgres dialect and its ORM."""

import re

from .suite import PYTEST, SOURCE, Suite, in_batches, main

LEFT_OUT = {
    # It names hosts without a port, which would reach whatever listens on 5432.
    "test_multiple_host_real_connect",
}


def files(pattern):
    return sorted(str(path.relative_to(SOURCE)) for path in SOURCE.glob(pattern))


class SQLAlchemy(Suite):
    name = "sqlalchemy"
    variants = ["psycopg", "psycopg2", "asyncpg"]
    core = [f"test/orm/test_{it}.py" for it in ("query", "eager_relations", "selectin_relations")]
    plugins = ["pytest_records.py", "records.py"]

    def batches(self):
        dialect = [*files("test/dialect/postgresql/test_*.py"), "test/dialect/test_suite.py"]
        orm = [it for it in files("test/orm/**/test_*.py") if it not in self.core]
        return [self.core, *in_batches(dialect, 4), *in_batches(orm, 12)]

    def label_of(self, test):
        # A class is copied for each backend, under a name that pytest does not accept back.
        return re.sub(r"_postgresql\+.*", "", "::".join(test.split("::")[:2]))

    def run(self, postgres, port, variant, labels, start):
        postgres.execute("DROP DATABASE IF EXISTS test WITH (FORCE)")
        postgres.execute("CREATE DATABASE test")
        postgres.execute("CREATE SCHEMA test_schema; CREATE SCHEMA test_schema_2", database="test")
        for extension in ("btree_gist", "citext", "hstore"):
            postgres.execute(f"CREATE EXTENSION {extension}", database="test")
        options = [f"--dburi=postgresql+{variant}://app:secret@127.0.0.1:{port}/test", "--maxfail=0"]
        options += ["-m", "not (memory_intensive or timing_intensive or mypy)"]
        options += ["-k", f"not ({' or '.join(LEFT_OUT)})"]
        # -s makes the tests import the wheel, which has the C extensions, and not the source beside them.
        start(SOURCE, "-s", *PYTEST, *options, *labels)
        return {}


if __name__ == "__main__":
    main(SQLAlchemy())
