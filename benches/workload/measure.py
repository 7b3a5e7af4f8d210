"""Times Django's slow querysets directly and through pghoist in its default mode.

Times are medians of alternating runs after a warm-up. Cases with little to gain also run from a cold start
beside `--mode off`, which shows what the trials cost. Floors apply to Postgres 15 with inlined values.
The exit status is 1 if an answer differs or cannot be compared, and 2 if a floor is missed.
"""

import argparse
import contextlib
import sys
import time
from statistics import median

from harness.postgres import SETTINGS, running_postgres
from harness.proxy import running_proxy

from .client import TIMED_OUT, Client, Run
from .querysets import CASES, Workload

WARM_UP = 6
# The slack for "no loss": on the median of settled executions, and on the total from a cold start.
SETTLED_SLACK = 1.05
TOTAL_SLACK = 1.10


def parse_arguments():
    parser = argparse.ArgumentParser(
        "benches/workload/run", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--postgres", type=int, choices=(15, 18), action="append", help="both by default")
    parser.add_argument("--upstream", metavar="URL", help="a database that holds the shop already")
    parser.add_argument("--server-side-binding", action="store_true")
    parser.add_argument("--runs", type=int, default=3, help="the fewest timed runs of each side (3)")
    parser.add_argument("--executions", type=int, default=200, help="from a cold start (200)")
    parser.add_argument("--timeout", type=int, default=15, help="seconds for one statement (15)")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    if arguments.runs < 1 or arguments.executions <= WARM_UP:
        parser.error(f"--runs must be at least 1, and --executions above {WARM_UP}")
    return arguments


def milliseconds(runs: list[Run]) -> float:
    return median(run.seconds for run in runs) * 1000


def disagreement(workload: Workload, direct: list[Run], proxied: list[Run]) -> str | None:
    answers = [run.answer for run in proxied if run.answer != TIMED_OUT]
    expected = next((run.answer for run in direct if not isinstance(run.answer, str)), None)
    if expected is not None:
        agree = all(answer == expected for answer in answers)
    elif workload.rescued_rows:
        agree = all(isinstance(answer, list) and len(answer) == workload.rescued_rows for answer in answers)
    else:
        return "NOT COMPARED"
    return "DIFFERENT" if not agree else "TIMED OUT" if len(answers) < len(proxied) else None


class Bench:
    def __init__(self, url, arguments, stack):
        self.arguments = arguments
        self.proxy = stack.enter_context(running_proxy(url))
        relay = stack.enter_context(running_proxy(url, 'mode = "off"'))
        database = url.rsplit("/", 1)[1]
        urls = [url, *(f"{url.split('@')[0]}@{it.listen}/{database}" for it in (self.proxy, relay))]
        self.direct, self.adaptive, self.off = (
            Client(it, arguments.server_side_binding, arguments.timeout) for it in urls
        )
        self.has_floors = self.direct.database.pg_version // 10000 == 15 and not arguments.server_side_binding
        self.differs = self.missed = False

    def judge(self, met: bool) -> str:
        self.missed |= self.has_floors and not met
        return "met" if met else "MISSED" if self.has_floors else "below"

    def chosen_form(self, seen: set[tuple[str, str]]) -> str:
        """Of the shape that the last case added."""
        shapes = [it for it in self.proxy.get("/api/shapes") if (it["id"], it["variant"]) not in seen]
        seen.update((it["id"], it["variant"]) for it in shapes)
        return next(
            (form["name"] for it in shapes for form in it["forms"] if form["state"] == "chosen"), "original"
        )

    def cold_start(self, statement) -> tuple[list[Run], str]:
        self.direct.run(statement)
        runs: dict[Client, list[Run]] = {self.adaptive: [], self.off: []}
        for turn in range(self.arguments.executions):
            for client in sorted(runs, key=lambda it: it is self.off, reverse=turn % 2 == 0):
                runs[client].append(client.run(statement))
        adaptive, off = runs.values()
        settled = milliseconds(adaptive[WARM_UP:]) / milliseconds(off[WARM_UP:])
        total = sum(run.seconds for run in adaptive) / sum(run.seconds for run in off)
        return adaptive, (
            f"against off: settled {settled:.2f} {self.judge(settled <= SETTLED_SLACK)}, "
            f"first {len(off)} {total:.2f} {self.judge(total <= TOTAL_SLACK)}"
        )

    def case(self, name: str, seen: set[tuple[str, str]]):
        workload, note = CASES[name], ""
        statement = self.direct.capture(workload)
        if workload.no_loss:
            warm_up, note = self.cold_start(statement)
        else:
            warm_up = [self.adaptive.run(statement) for _ in range(WARM_UP)]
        direct: list[Run] = []
        proxied: list[Run] = []
        start = time.monotonic()
        while len(proxied) < self.arguments.runs or time.monotonic() - start < 1:
            if not (direct and workload.rescued_rows):
                direct.append(self.direct.run(statement))
            proxied.append(self.adaptive.run(statement))

        ratio = milliseconds(direct) / milliseconds(proxied)
        if workload.floor:
            note = f"floor {workload.floor} {self.judge(ratio >= workload.floor)}"
        if isinstance(direct[-1].answer, str):
            note += f" (direct fails with {direct[-1].answer})"
        if problem := disagreement(workload, direct, warm_up + proxied):
            self.differs, note = True, f"{problem} {note}"
        figures = f"{milliseconds(direct):10.2f}{milliseconds(proxied):10.2f}{ratio:9.2f}"
        print(f"{name:24}{figures}  {self.chosen_form(seen):42} {note.strip()}", flush=True)


def measure(url: str, arguments) -> Bench:
    with contextlib.ExitStack() as stack:
        bench = Bench(url, arguments, stack)
        print(f"\nPostgres {bench.direct.database.pg_version // 10000}")
        print(f"{'case':24}{'direct ms':>10}{'proxy ms':>10}{'ratio':>9}  form", flush=True)
        seen: set[tuple[str, str]] = set()
        for name in arguments.cases or CASES:
            bench.case(name, seen)
        return bench


def main() -> int:
    arguments = parse_arguments()
    benches = [measure(arguments.upstream, arguments)] if arguments.upstream else []
    for version in [] if arguments.upstream else arguments.postgres or (15, 18):
        print(f"Loading the shop into Postgres {version}", file=sys.stderr)
        with running_postgres(
            version, scale=1, settings=[it for it in SETTINGS if it != "jit=off"]
        ) as server:
            benches.append(measure(server.url, arguments))
    return 1 if any(it.differs for it in benches) else 2 if any(it.missed for it in benches) else 0


if __name__ == "__main__":
    sys.exit(main())
