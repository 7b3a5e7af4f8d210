"""Keeps the reference pages in step with the product."""

import re
import tomllib

from harness import ROOT, pghoist


def table_rows(page):
    """The cells of each row that starts with a name in backticks, by that name."""
    lines = (ROOT / "docs" / page).read_text().splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("| `")]
    return {row[0].strip("`"): row[1:] for row in rows}


def flatten(settings):
    for name, value in settings.items():
        is_section = isinstance(value, dict)
        yield from ((f"{name}.{key}", it) for key, it in value.items()) if is_section else [(name, value)]


def test_every_key_is_documented_with_its_default():
    example = pghoist("example-config", check=True).stdout
    defaults = dict(flatten(tomllib.loads(example))) | {"upstream": None}
    keys = dict(flatten(tomllib.loads(re.sub(r"^#(?! )", "", example, flags=re.MULTILINE))))
    documented = table_rows("configuration.md")
    assert documented.keys() == keys.keys()
    for key, (default, _) in documented.items():
        expected = "" if defaults.get(key) is None else f"`{defaults[key]}`"
        assert default.lower() == expected.lower(), key


def test_every_metric_is_documented_with_its_type_and_labels(serve):
    text = serve().get("/metrics")
    documented = {name: row for name, row in table_rows("metrics.md").items() if name.startswith("pghoist_")}
    types = dict(re.findall(r"^# TYPE (\w+) (\w+)$", text, re.MULTILINE))
    assert {name: row[0] for name, row in documented.items()} == types
    for name, (_, labels, meaning) in documented.items():
        series = re.findall(rf"^{name}(?:_sum)?\{{(.*)\}}", text, re.MULTILINE)
        pairs = set(re.findall(r'(\w+)="(.*?)"', ",".join(series)))
        assert {label for label, _ in pairs} == set(re.findall(r"`(\w+)`", labels)), name
        # Rules and their reasons to decline have a page of their own.
        if name not in ("pghoist_build_info", "pghoist_declines_total"):
            values = {value for label, value in pairs if label != "rule"}
            assert values <= set(re.findall(r"`(\w+)`", meaning)), name


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
