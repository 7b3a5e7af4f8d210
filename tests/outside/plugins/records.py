"""Hands outcomes from inside a suite's process to the comparison, one JSON value a line."""

import json
import os

PATH = os.environ["OUTSIDE_RECORDS"]


def write(value):
    with open(PATH, "a") as records:
        print(json.dumps(value), file=records)


def record(test, outcome, detail=""):
    write([test, outcome, detail])


def finish():
    write("finished")
