"""Runs a suite in batches, directly and through the proxy."""

import argparse
import hashlib
import json
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from harness import environment, required
from harness.postgres import SETTINGS, running_postgres
from harness.proxy import running_proxy

from .comparison import MISSING, Comparison

CACHE = Path(required("PGHOIST_TEST_CACHE"), "outside")
SOURCE = Path(required("OUTSIDE_SOURCE"))
PLUGINS = Path(__file__).parent / "plugins"
SERVER_SETTINGS = [
    *SETTINGS,
    "synchronous_commit=off",
    "full_page_writes=off",
    "max_locks_per_transaction=1024",
    "max_prepared_transactions=10",
]
PROXY_SETTINGS = 'mode = "always"\nrewrite.big_list = 2\n'
PYTEST = ["-m", "pytest", "-p", "pytest_records", "-p", "no:cacheprovider"]
BATCH_SECONDS = 1800


class Suite:
    """What differs from one project to the next."""

    name: str
    # Ways to connect. Each is compared with a direct run of its own.
    variants: list[str]
    # The part that `--core` runs.
    core: list[str]
    core_is_rewritten = True
    # The files in plugins/ that shape the results.
    plugins: list[str]

    def batches(self):
        """The whole suite, as lists of its own labels."""
        raise NotImplementedError

    def label_of(self, test):
        """The narrowest label that runs this test again, or None."""
        return test

    def run(self, postgres, port, variant, labels, start):
        """Runs a batch against that port with `start(folder, *python_arguments, **variables)`.

        Returns outcomes to compare beside those that the plugin records."""
        raise NotImplementedError


def in_batches(labels, size):
    return [labels[start : start + size] for start in range(0, len(labels), size)]


def parse_arguments(suite):
    parser = argparse.ArgumentParser(prog=f"tests/outside/run {suite.name}")
    parser.add_argument("labels", nargs="*", help="tests, as the suite names them; by default all")
    parser.add_argument("--core", action="store_true", help=f"only {' '.join(suite.core)}")
    parser.add_argument("--batch", type=int, nargs="+", help="only these batches of the whole suite")
    parser.add_argument("--variant", choices=suite.variants, nargs="+", default=suite.variants)
    parser.add_argument("--postgres", type=int, choices=[15, 18], default=15)
    parser.add_argument("--pool-mode", choices=["transaction", "session"], default="transaction")
    parser.add_argument("--quick", action="store_true", help="run directly only what fails through pghoist")
    return parser.parse_args()


def chosen_batches(suite, arguments):
    """The batches to run, by the name that the output gives them."""
    if arguments.labels or arguments.core:
        return {"chosen tests": arguments.labels or suite.core}
    batches = suite.batches()
    numbers = arguments.batch or range(1, len(batches) + 1)
    if not all(1 <= number <= len(batches) for number in numbers):
        sys.exit(f"error: the batches are numbered from 1 to {len(batches)}")
    return {f"batch {number} of {len(batches)}": batches[number - 1] for number in numbers}


class Batch:
    """Some labels in one variant. Its logs and its direct results stay in the cache."""

    def __init__(self, suite, postgres, variant, labels):
        self.suite, self.postgres, self.variant, self.labels = suite, postgres, variant, labels
        inputs = [postgres.execute("SELECT version()"), variant, labels, SERVER_SETTINGS]
        inputs += [(PLUGINS / name).read_text() for name in suite.plugins]
        inputs += [(CACHE / it / "requirements.txt").read_text() for it in ("packages", "../venv")]
        self.folder = CACHE / "results" / SOURCE.name / hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]
        self.folder.mkdir(parents=True, exist_ok=True)
        self.saved = self.folder / "direct.json"

    def run(self, route, port):
        """Each test's outcome and its detail."""
        records, log = self.folder / f"{route}.jsonl", self.folder / f"{route}.log"
        records.write_text("")

        def start(folder, *arguments, **variables):
            variables |= {"PYTHONPATH": f"{PLUGINS}:{CACHE / 'packages'}", "PYTHONHASHSEED": "0"}
            with log.open("w") as output:
                subprocess.run(
                    [sys.executable, *arguments],
                    cwd=folder,
                    env=environment(OUTSIDE_RECORDS=str(records), **variables),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    timeout=BATCH_SECONDS,
                )

        results = self.suite.run(self.postgres, port, self.variant, self.labels, start)
        lines = records.read_text().splitlines()
        if lines[-1:] != ['"finished"']:
            sys.exit(f"error: the {route} run did not finish. {log} ends:\n{log.read_text()[-3000:]}")
        for test, outcome, detail in map(json.loads, lines[:-1]):
            # A test reports once for each phase or subtest. The first trouble stands.
            if results.get(test, ["passed"])[0] == "passed":
                results[test] = [outcome, detail]
        return results

    def direct(self):
        if not self.saved.exists():
            self.saved.write_text(json.dumps(self.run("direct", self.postgres.port)))
        return json.loads(self.saved.read_text())

    def direct_for_failures(self, proxied):
        """Takes the other tests' outcomes through the proxy for their direct ones, unless those are known."""
        if self.saved.exists():
            return self.direct()
        failed = [test for test, (outcome, _) in proxied.items() if outcome.split(":")[0] == "failed"]
        labels = sorted({self.suite.label_of(test) for test in failed} - {None})
        direct = Batch(self.suite, self.postgres, self.variant, labels).direct() if labels else {}
        return proxied | {test: direct.get(test, MISSING) for test in failed}

    def proxied(self, pool_mode):
        """The results, and the proxy's counters by metric and label."""
        settings = f'{PROXY_SETTINGS}pool.mode = "{pool_mode}"'
        with running_proxy(self.postgres.url, settings) as proxy:
            results = self.run("proxied", int(proxy.listen.rsplit(":", 1)[1]))
            (self.folder / "proxy.log").write_text(proxy.log.read_text())
            (self.folder / "shapes.json").write_text(proxy.request("/api/shapes")[1])
            series = re.findall(r"^pghoist_(\w+)_total(?:\{(.*)\})? (\d+)$", proxy.get("/metrics"), re.M)
        counters = Counter()
        for metric, labels, value in series:
            counters[metric, " ".join(re.findall(r'"(.*?)"', labels))] += int(value)
        return results, counters


def compare(suite, postgres, variant, batches, arguments):
    """Whether nothing differs. The summary is printed even if the run is cut short."""
    comparison = Comparison(suite.name, arguments.pool_mode)
    try:
        for title, labels in batches.items():
            began = time.monotonic()
            batch = Batch(suite, postgres, variant, labels)
            proxied, counters = batch.proxied(arguments.pool_mode)
            direct = batch.direct_for_failures(proxied) if arguments.quick else batch.direct()
            comparison.add(direct, proxied, counters)
            print(
                f"{variant}, {title}: {len(direct)} tests, {time.monotonic() - began:.0f} s, {batch.folder}"
            )
    finally:
        print(f"\n{SOURCE.name}, {variant}, Postgres {arguments.postgres}\n{comparison}\n")
    return comparison.is_sound(must_rewrite=arguments.core and suite.core_is_rewritten)


def main(suite):
    arguments = parse_arguments(suite)
    batches = chosen_batches(suite, arguments)
    sys.stdout.reconfigure(line_buffering=True)
    with running_postgres(arguments.postgres, scale=0.001, settings=SERVER_SETTINGS) as postgres:
        verdicts = [compare(suite, postgres, variant, batches, arguments) for variant in arguments.variant]
    sys.exit(0 if all(verdicts) else 1)
