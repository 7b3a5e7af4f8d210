"""Those of asyncpg's tests that can use a running server."""

from .suite import PYTEST, SOURCE, Suite, main

LEFT_OUT = {
    # These start servers of their own, or dial addresses that nothing here listens on.
    "test_adversity.py",
    "test_connect.py",
    # These use no server.
    "test__sourcecode.py",
    "test_scram.py",
    "test_subinterpreters.py",
    "test_test.py",
    "test_types.py",
}


class Asyncpg(Suite):
    name = "asyncpg"
    variants = ["asyncpg"]
    core = [f"test_{it}.py" for it in ("cache_invalidation", "copy", "cursor", "execute", "prepare")]
    core_is_rewritten = False
    plugins = ["pytest_records.py", "records.py"]

    def batches(self):
        files = {path.name for path in SOURCE.glob("tests/test_*.py")} - LEFT_OUT - set(self.core)
        return [self.core, [*sorted(files), "test_connect.py::TestSettings"]]

    def label_of(self, test):
        return test.removeprefix("tests/")

    def run(self, postgres, port, variant, labels, start):
        postgres.execute("DROP DATABASE postgres WITH (FORCE)")
        postgres.execute("CREATE DATABASE postgres")
        server = {"PGHOST": "127.0.0.1", "PGPORT": str(port), "PGDATABASE": "postgres"}
        # This import mode finds the wheel, and not the uncompiled source beside the tests.
        options = ["--import-mode=importlib", "--tb=native"]
        start(SOURCE / "tests", *PYTEST, *options, *labels, **server, PGUSER="app", PGPASSWORD="secret")
        return {}


if __name__ == "__main__":
    main(Asyncpg())
