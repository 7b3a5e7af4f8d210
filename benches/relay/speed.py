"""Throughput and CPU beside PgBouncer, from alternating runs."""

import re
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from statistics import median

from harness import run
from harness.postgres import Postgres

from .stand import MEGABYTE, POOL_SIZE, Route, ask, copy_in, pgbouncer, pghoist, query, raw_socket, rows

# Does some work over a route, and returns how many units it did and in how many seconds.
Work = Callable[[Route], tuple[float, float]]


def heading(unit: str) -> None:
    print(f"\n{f'{unit}/s':>36}{'':20}{f'proxy CPU µs/{unit}':>38}")
    print(f"{'':16}{'direct':>10}{'pgbouncer':>10}{'pghoist':>10}{'ratio':>7}", end="")
    print(f"{'(range)':>14}{'pgbouncer':>11}{'pghoist':>9}{'ratio':>7}")


def compare(name: str, postgres: Postgres, rival: Route, ours: Route, work: Work, rounds: int) -> None:
    direct = Route("direct", postgres.url)
    rates: dict[Route, list[float]] = {direct: [], rival: [], ours: []}
    costs: dict[Route, list[float]] = {direct: [], rival: [], ours: []}
    for turn in range(rounds):
        for route in [direct][turn:] + ([rival, ours] if turn % 2 else [ours, rival]):
            before = route.cpu_seconds()
            units, seconds = work(route)
            rates[route].append(units / seconds)
            costs[route].append((route.cpu_seconds() - before) / units * 1e6)
    speed, cost = ([a / b for a, b in zip(it[ours], it[rival], strict=True)] for it in (rates, costs))
    print(
        f"{name:16}{''.join(f'{median(it):10.0f}' for it in rates.values())}{median(speed):7.2f}"
        f"{f'({min(speed):.2f}-{max(speed):.2f})':>14}"
        f"{median(costs[rival]):11.1f}{median(costs[ours]):9.1f}{median(cost):7.2f}",
        flush=True,
    )


def pgbench(postgres: Postgres, options: list[str], route: Route) -> tuple[float, float]:
    command = [postgres.bin / "pgbench", "-n", "-S", *options, f"{route.url}?sslmode=disable"]
    report = run(*command).stdout
    done, rate = (re.findall(pattern, report)[0] for pattern in (r"processed: (\d+)", r"tps = ([\d.]+)"))
    return int(done), int(done) / float(rate)


def point_reads(postgres: Postgres, arguments: Namespace) -> None:
    heading("query")
    for protocol in arguments.protocol or ("simple", "extended", "prepared"):
        for clients in arguments.clients or (1, 16, 256):
            # Before 1.21, PgBouncer keeps prepared statements only in session mode.
            pooling = ("session", max(clients, POOL_SIZE)) if protocol == "prepared" else ()
            with pgbouncer(postgres, *pooling) as rival, pghoist(postgres) as ours:
                options = [f"-M{protocol}", f"-c{clients}"]
                # By count, since pgbench's clock runs while it logs in. Its rate leaves that time out.
                each = arguments.seconds * (5000 if clients == 1 else 10_000 + 50 * clients) // clients
                for route in (rival, ours):
                    pgbench(postgres, [*options, f"-t{each // 5}"], route)
                work = partial(pgbench, postgres, [*options, f"-t{each}"])
                compare(f"{protocol} {clients}", postgres, rival, ours, work, arguments.rounds)


def connections(postgres: Postgres, arguments: Namespace) -> None:
    heading("login")
    with pgbouncer(postgres) as rival, pghoist(postgres) as ours:
        work = partial(pgbench, postgres, ["-C", "-c4", "-j2", f"-T{arguments.seconds}"])
        compare("connect, SCRAM", postgres, rival, ours, work, arguments.rounds)


def bulk(postgres: Postgres, arguments: Namespace) -> None:
    size = 300
    transfers = {
        "large result": partial(ask, message=query(rows(size))),
        "COPY out": partial(ask, message=query(f"COPY ({rows(size)}) TO STDOUT")),
        "COPY in": partial(copy_in, megabytes=size),
    }

    def timed(transfer: Callable[..., int], route: Route) -> tuple[float, float]:
        with raw_socket(route) as raw:
            start = time.perf_counter()
            return transfer(raw) / MEGABYTE, time.perf_counter() - start

    heading("MB")
    with pgbouncer(postgres) as rival, pghoist(postgres) as ours:
        for name, transfer in transfers.items():
            compare(name, postgres, rival, ours, partial(timed, transfer), arguments.rounds)
