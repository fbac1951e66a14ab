"""The files in deploy/, against the real programs where those can be run."""

import asyncio
import configparser
import contextlib
import functools
import http.server
import json
import re
import shlex
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import aiomqtt
import pytest
import yaml

from tests.brokers import Broker
from tests.programs import require_program
from tests.prometheus import eventually, promtool, running_prometheus
from tickhawk.adapters.metrics import table
from tickhawk.adapters.mqtt import MqttSource
from tickhawk.adapters.simulated import BUSY
from tickhawk.cli.commands.run import run

DEPLOY = Path(__file__).parent.parent / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/tickhawk.json").read_text())
COMPOSE = yaml.safe_load((DEPLOY / "compose.yml").read_text())


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


@contextlib.contextmanager
def demo(folder):
    """`tickhawk demo` as a user starts it; gives its `host:port`."""
    log = folder / "demo.log"
    command = [sys.executable, "-m", "tickhawk.cli", "demo", "--listen=127.0.0.1:0", "--seed=1"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output) as process,
    ):
        try:
            yield eventually(lambda: re.search(r"http://(\S+)/", log.read_text()), log.read_text)[1]
        finally:
            process.kill()


def test_every_panel_has_data_from_the_demo(tmp_path):
    waiting = {
        target["expr"].replace("$symbol", BUSY).replace("$__rate_interval", "1m")
        for panel in DASHBOARD["panels"]
        for target in panel.get("targets", ())
        if "--events price" not in panel.get("description", "")
    }
    assert len(waiting) > 30
    with demo(tmp_path) as address, running_prometheus(tmp_path, address) as prometheus:

        def all_answered():
            waiting.difference_update([query for query in waiting if prometheus.query(query)])
            return not waiting

        eventually(lambda: prometheus.query("tickhawk_branching_ratio"))
        eventually(all_answered, lambda: waiting)
        variable = DASHBOARD["templating"]["list"][1]["query"]
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable).groups()
        assert BUSY in prometheus.api(f"label/{label}/values", **{"match[]": metric})


def test_panels_do_not_overlap():
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23


def test_prometheus_accepts_its_configuration_and_the_alerts_behave():
    assert "SUCCESS" in promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", DEPLOY / "prometheus/alerts.test.yml")


def test_every_alert_is_tested_and_documented_and_reads_real_metrics():
    rules = [rule for group in load("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
    alerts = {rule["alert"] for rule in rules}
    cases = [c for t in load("prometheus/alerts.test.yml")["tests"] for c in t["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case["exp_alerts"]} == alerts
    page = (DEPLOY.parent / "docs/dashboards.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`(Tickhawk\w+)`", page)) == alerts
    metrics = (*table.symbol_metrics(matrix=False), *table.TICKS, *table.SERVICE)
    used = {name for rule in rules for name in re.findall(r"tickhawk_\w+", rule["expr"])}
    assert used <= {metric.name for metric in metrics}


def test_compose_mounts_what_exists_and_publishes_on_loopback():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for volume in service["volumes"]:
            source = volume.split(":")[0]
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()


def test_the_image_is_built_from_every_package():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    copies = re.findall(r"^COPY (.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    copied = set(" ".join(copies).split())
    assert copied >= set(project["tool"]["setuptools"]["package-dir"].values())
    assert all((DEPLOY.parent / name).exists() for name in copied)


def unit_arguments():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(DEPLOY / "systemd/tickhawk.service")
    command = unit["Service"]["ExecStart"].replace("/etc/tickhawk", str(DEPLOY / "systemd"))
    return shlex.split(command)[1:]


@pytest.mark.parametrize(
    "arguments", [COMPOSE["services"]["tickhawk"]["command"], unit_arguments()]
)
def test_the_command_lines_parse_and_keep_a_session(arguments, cli, monkeypatch):
    given = {}
    monkeypatch.setattr(run, "callback", lambda **values: given.update(values))
    assert cli(*arguments).status == 0
    (url,) = given["sources"]
    assert MqttSource(url).address.client_id
    assert given["state"]


def test_the_broker_keeps_more_than_mosquitto_would_by_default(tmp_path):
    require_program("mosquitto")
    lines = (DEPLOY / "mosquitto/mosquitto.conf").read_text().splitlines()
    settings = [
        line.replace("/mosquitto/data", str(tmp_path))
        for line in lines
        if not line.startswith(("listener", "allow_anonymous"))
    ]

    documented = re.search(r"```ini\n(.*?)```", (DEPLOY.parent / "docs/mqtt.md").read_text(), re.S)
    assert set(documented[1].splitlines()) <= set(settings)

    async def kept(port):
        def client(**options):
            return aiomqtt.Client("127.0.0.1", port, timeout=60, **options)

        async with client(identifier="away", clean_session=False) as subscriber:
            await subscriber.subscribe("ticks/#", qos=1)
        async with client() as publisher:
            for _ in range(1500):
                await publisher.publish("ticks/A", b"tick")
            await publisher.publish("ticks/A", b"last", qos=1)
        async with asyncio.timeout(60), client(identifier="away", clean_session=False) as back:
            return [(await anext(back.messages)).payload for _ in range(1501)]

    with Broker(*settings) as broker:
        assert asyncio.run(kept(broker.port)) == [b"tick"] * 1500 + [b"last"]


def test_the_services_find_each_other():
    services = COMPOSE["services"]

    def exposed(address):
        name, port = address.removeprefix("http://").split(":")
        return any(mapping.endswith(f":{port}") for mapping in services[name]["ports"])

    (job,) = load("prometheus/prometheus.yml")["scrape_configs"]
    assert exposed(job["static_configs"][0]["targets"][0])
    assert exposed(load("grafana/provisioning/datasources/prometheus.yml")["datasources"][0]["url"])
    (provider,) = load("grafana/provisioning/dashboards/tickhawk.yml")["providers"]
    assert (
        f"./grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    )


def test_the_images_health_check_goes_past_a_proxy(tmp_path):
    (tmp_path / "healthz").touch()
    line = re.search(r"^HEALTHCHECK .* CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        script = json.loads(line[1])[2].replace(":9747", f":{server.server_port}")
        environment = {"http_proxy": "http://127.0.0.1:1"}
        assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 0
