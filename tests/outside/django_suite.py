"""Django's own tests, with psycopg 3."""

import re

from .suite import SOURCE, Suite, in_batches, main

LEFT_OUT = {
    # Needs PostGIS.
    "gis_tests",
    # Fixtures of other tests.
    "import_error_package",
    "test_runner_apps",
}


class Django(Suite):
    name = "django"
    variants = ["client-binding", "server-binding"]
    core = "aggregation aggregation_regress annotations composite_pk expressions lookup queries".split()
    plugins = ["django_settings.py", "django_runner.py", "records.py"]

    def batches(self):
        modules = {path.parent.name for path in SOURCE.glob("tests/*/__init__.py")}
        return [self.core, *in_batches(sorted(modules - LEFT_OUT - set(self.core)), 20)]

    def label_of(self, test):
        # A class that fails as a whole is reported as `setUpClass (its.name)`.
        name = re.search(r"\w+(\.\w+)+", test)
        return name and name[0]

    def run(self, postgres, port, variant, labels, start):
        options = ["--settings=django_settings", "--noinput", "--parallel=1"]
        start(
            SOURCE / "tests",
            "runtests.py",
            *options,
            *labels,
            OUTSIDE_PORT=str(port),
            OUTSIDE_VARIANT=variant,
        )
        left = postgres.execute("SELECT datname FROM pg_database WHERE datname LIKE 'test%'")
        for (name,) in left:
            postgres.execute(f'DROP DATABASE "{name}" WITH (FORCE)')
        return {"test databases are removed": ["failed", str(left)] if left else ["passed", ""]}


if __name__ == "__main__":
    main(Django())
