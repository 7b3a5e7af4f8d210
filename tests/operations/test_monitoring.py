"""The metrics, the alerts and the dashboard, against a real Prometheus."""

import contextlib
import json
import math
import re
import subprocess
import urllib.parse
import urllib.request

import psycopg
import yaml

from harness import DEMO, PATIENCE, ROOT, environment, eventually, free_port, run, statement

PROMETHEUS = ROOT / "deploy/prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/pghoist.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
ALERTS = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
# What Grafana fills in.
VARIABLES = {"$job": ".*", "$instance": ".*", "$__rate_interval": "1m", "$__range": "1h"}


def test_promtool_accepts_the_config_and_the_metrics(serve):
    assert (
        f"{len(ALERTS)} rules found"
        in run("promtool", "check", "config", PROMETHEUS / "prometheus.yml").stdout
    )
    run("promtool", "check", "metrics", input=serve().get("/metrics"))


def test_every_charted_or_alerted_series_exists_from_start_up(serve):
    series = serve().get("/metrics").splitlines()
    for query in PANEL_QUERIES + [alert["expr"] for alert in ALERTS]:
        for name, selector in re.findall(r"(pghoist_\w+)(\{.*?\})?", query):
            labels = re.findall(r'\w+="\w+"', selector)
            assert any(
                re.match(rf"{name}\b", it) and all(label in it for label in labels) for it in series
            ), query


@contextlib.contextmanager
def running_prometheus(folder, proxies):
    """Runs with the shipped config, only faster and with other targets. Yields a function that queries it."""
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"] |= {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [proxy.admin for proxy in proxies]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def query(expression):
        url = f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            results = json.load(opener.open(url, timeout=PATIENCE))["data"]["result"]
        except OSError as error:
            assert getattr(error, "code", 503) == 503, f"{expression}: {error}"
            return []
        return [value for result in results if not math.isnan(value := float(result["value"][1]))]

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *flags, "--log.level=error"], cwd=folder) as process:
        try:
            yield query
        finally:
            process.kill()


def test_every_panel_has_data_and_an_outage_alerts(serve, postgres, tmp_path):
    proxies = [serve(), serve(upstream=f"postgres://app:secret@127.0.0.1:{free_port()}/shop")]
    unanswered = [re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query) for query in PANEL_QUERIES]
    # The Compose stack's traffic.
    traffic = subprocess.Popen(
        [ROOT / "deploy/compose/traffic.sh", proxies[0].url, str(PATIENCE)],
        cwd=DEMO / "statements",
        env=environment(PATH=f"{postgres.bin}:/usr/bin:/bin"),
        stdout=subprocess.DEVNULL,
    )
    try:
        with running_prometheus(tmp_path, proxies) as query, psycopg.connect(proxies[0].url) as connection:
            connection.autocommit = True
            # Whatever the governor makes of the traffic on so small a shop, some of it is rewritten.
            connection.execute("SET pghoist.mode = 'always'")

            def all_answered():
                connection.execute(statement("or_across_joins"))
                if query("sum(rate(pghoist_statements_total[1m])) > 0"):
                    unanswered[:] = [expression for expression in unanswered if not query(expression)]
                return not unanswered

            eventually(all_answered, lambda: unanswered)
            eventually(
                lambda: query(f'ALERTS{{alertname="PghoistUpstreamDown", instance="{proxies[1].admin}"}}')
            )
            assert query(f'ALERTS{{instance="{proxies[0].admin}"}}') == []
            assert traffic.poll() is None
    finally:
        traffic.kill()
        traffic.wait()
