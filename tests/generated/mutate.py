#!/usr/bin/env python3
"""Shows that the generated test can fail: takes a soundness condition from each rule, expects a difference.

    tests/generated/mutate.py [RULE ...]

A scratch copy of the sources is built once, with each condition behind a switch; the checkout is not touched.
A mutation counts as caught if a form gives another answer, and the same statements pass with the switch off.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCRATCH = ROOT / "target" / "mutated"
SWITCH = "PGHOIST_TEST_MUTATION"


@dataclass
class Mutation:
    rule: str
    condition: str
    file: str
    find: str
    instead: str
    beside: str = ""

    def applied_to(self, source: str) -> str:
        # Formatting may put line breaks between any two tokens.
        pattern = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", self.find)))
        switch = f'std::env::var("{SWITCH}").is_ok_and(|rule| rule == "{self.rule}")'
        mutated, places = re.subn(
            pattern, lambda found: f"(if {switch} {{ {self.instead} }} else {{ {found[0]} }})", source
        )
        if places != 1:
            sys.exit(f"{self.rule}: `{self.find}` stands {places} times in {self.file}; mend mutations.toml")
        return mutated


def build(mutations: list[Mutation]) -> str:
    """Returns the path of the mutated test binary."""
    copy = SCRATCH / "checkout"
    shutil.rmtree(copy, ignore_errors=True)
    left_out = shutil.ignore_patterns("target", ".*", "node_modules")
    shutil.copytree(ROOT, copy, ignore=left_out, copy_function=shutil.copy)
    for mutation in mutations:
        path = copy / "src" / "rewrite" / mutation.file
        path.write_text(mutation.applied_to(path.read_text()))
    command = ["cargo", "test", "--locked", "--test=generated", "--no-run", "--message-format=json"]
    command += ["--target-dir", str(SCRATCH)]
    # Only this crate is optimised, which is where the time goes.
    settings = ["opt-level=2", "debug-assertions=false", "incremental=false"]
    command += [f"--config=profile.dev.package.pghoist.{setting}" for setting in settings]
    built = subprocess.run(command, cwd=copy, stdout=subprocess.PIPE, text=True)
    messages = [json.loads(line) for line in built.stdout.splitlines()]
    if built.returncode:
        reports = (message["message"] for message in messages if "message" in message)
        sys.exit("".join(report["rendered"] for report in reports if report["level"] == "error"))
    return next(
        m["executable"] for m in messages if m.get("executable") and m["target"]["name"] == "generated"
    )


def generate(binary: str, mutation: Mutation, statements: int, *, mutated: bool) -> str:
    environment = os.environ | {
        SWITCH: mutation.rule if mutated else "",
        "PGHOIST_TEST_RULES": ",".join(filter(None, [mutation.rule, mutation.beside])),
        "PGHOIST_TEST_STATEMENTS": str(statements),
        "PGHOIST_TEST_DIFFERENCES": "1",
    }
    command = [binary, "pg15", "--nocapture"]
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, text=True, stderr=subprocess.STDOUT
    ).stdout


def verdict(binary: str, mutation: Mutation, most: int) -> tuple[bool, str]:
    output = generate(binary, mutation, most, mutated=True)
    log = SCRATCH / f"{mutation.rule}.log"
    log.write_text(output)
    found = re.search(r"statement (\d+)\n-- DIFFERENCE: (.+)", output)
    if not found:
        return False, f"no difference in {most} statements; see {log}"
    at, kind = int(found[1]), found[2]
    if not re.search(rf"{at} statements, .* 0 differences", generate(binary, mutation, at, mutated=False)):
        return False, f"the statements fail without the mutation too; see {log}"
    return True, f"{kind} at statement {at}"


def main() -> None:
    mutations = [Mutation(rule, **fields) for rule, fields in read_mutations().items()]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rules", nargs="*", metavar="RULE", help="default: every rule")
    parser.add_argument("--statements", type=int, default=50_000, help="give up on a rule after this many")
    arguments = parser.parse_args()
    if unknown := set(arguments.rules) - {mutation.rule for mutation in mutations}:
        parser.error(f"no mutation for {', '.join(sorted(unknown))}")

    binary = build(mutations)
    missed = 0
    for mutation in mutations:
        if not arguments.rules or mutation.rule in arguments.rules:
            caught, how = verdict(binary, mutation, arguments.statements)
            missed += not caught
            print(
                f"{'caught' if caught else 'MISSED'} {mutation.rule} ({mutation.condition}): {how}",
                flush=True,
            )
    sys.exit(1 if missed else 0)


def read_mutations() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("mutations.toml").read_text())


if __name__ == "__main__":
    main()
