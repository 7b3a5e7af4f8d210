"""Sends what Django would send, and times it without Django's query building."""

import contextlib
import time
from dataclasses import dataclass
from typing import Any

import psycopg
from django.db import DatabaseError, connections
from django.db.utils import load_backend
from psycopg.conninfo import conninfo_to_dict

from .querysets import Workload

TIMED_OUT = "57014"


@dataclass
class Statement:
    sql: str
    params: Any
    is_ordered: bool
    effect: str | None


@dataclass
class Run:
    seconds: float
    # Rows, or the SQLSTATE of an error.
    answer: list[Any] | str


class Captured(Exception):
    pass


class Client:
    def __init__(self, url: str, server_side_binding: bool, timeout: int):
        part = conninfo_to_dict(url)
        names = {"NAME": "dbname", "USER": "user", "PASSWORD": "password", "HOST": "host", "PORT": "port"}
        settings = connections.settings["default"] | {name: part.get(key) for name, key in names.items()}
        settings["OPTIONS"] = {"server_side_binding": server_side_binding}
        self.database = load_backend(settings["ENGINE"]).DatabaseWrapper(settings)
        self.binds, self.timeout = server_side_binding, timeout
        self.database.cursor().execute("SELECT 1")

    def capture(self, workload: Workload) -> Statement:
        def intercept(execute, sql, params, many, context):
            raise Captured(sql, params)

        connections["default"] = self.database
        rows = None
        try:
            with self.database.execute_wrapper(intercept):
                rows = workload.build()
                list(rows)
        except Captured as captured:
            sql, params = captured.args
        if not self.binds:
            sql, params = self.database.ops.compose_sql(sql, params), None
        return Statement(sql, params, getattr(rows, "ordered", True), workload.effect)

    def run(self, statement: Statement) -> Run:
        """In a transaction that is rolled back."""
        with self.database.cursor() as cursor, contextlib.ExitStack() as cleanup:
            cursor.execute("BEGIN")
            cleanup.callback(cursor.execute, "ROLLBACK")
            cursor.execute(f"SET LOCAL statement_timeout = '{self.timeout}s'")
            start = time.perf_counter()
            try:
                cursor.execute(statement.sql, statement.params)
            except DatabaseError as error:
                cause = error.__cause__
                return Run(
                    time.perf_counter() - start,
                    str(cause.sqlstate if isinstance(cause, psycopg.Error) else error),
                )
            seconds = time.perf_counter() - start
            if statement.effect:
                cursor.execute(statement.effect)
            rows = [repr(row) for row in cursor.fetchall()]
            return Run(seconds, rows if statement.is_ordered else sorted(rows))
