"""What the commands write, serve and publish, as facts like those of `surface.py`."""

import contextlib
import csv
import io
import json
import re
from collections import defaultdict

import polars as pl
from prometheus_client.parser import text_string_to_metric_families

from tests.brokers import Broker, listening, publish
from tests.cli.process import Process
from tests.cli.serving import Served
from tests.prometheus import get
from tests.release.inputs import clustered, rush
from tickhawk.cli import main

MODEL = ("--events=sides", "--kernel=exp")
ROLLING = (*MODEL, "--window=2m", "--refit=20s", "--min-events=50")
ROUTES = ("", "healthz", "readyz", "metrics", "api/snapshot")
ROUTES += ("page.css", "page.js", "panels.js", "charts.js", "dom.js")
ROUTES += ("api/snapshot?symbol=X&search=x&limit=1&brief=1&seconds=10&points=10",)
FIXED_LABELS = ("flag", "kind", "level", "outcome", "reason")
"""Those whose values are our words, not the user's."""

_KINDS = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "map"}


def fields(value, path=""):
    """The path of each field in a JSON value, and its kind unless it is null."""
    found = {f"{path} is {_KINDS[type(value)]}"} if path and value is not None else set()
    if isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{'URL' if '://' in key else key}"
            found |= {inner} | fields(item, inner)
    elif isinstance(value, list):
        found = found.union(*(fields(item, f"{path}[]") for item in value))
    return found


def metrics(text):
    facts = defaultdict(set)
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            facts[f"metric {sample.name}"] |= {f"is a {family.type}"} | {
                f"{label}={value}" if label in FIXED_LABELS else f"by {label}"
                for label, value in sample.labels.items()
            }
    return facts


def _columns(ticks):
    return {"ts": ticks.time.tolist(), "side": [("buy", "sell")[code - 1] for code in ticks.side]}


def write_ticks(folder):
    pl.DataFrame(_columns(clustered(1, 240))).write_csv(folder / "X.csv")
    return folder / "X.csv"


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*map(str, arguments), "--log-level=error"]) == 0
    return out.getvalue()


def _lines(text):
    return set().union(*(fields(json.loads(line)) for line in text.splitlines()))


def _header(text):
    return next(csv.reader(text.splitlines()))


def written(folder):
    ticks, background = write_ticks(folder), folder / "background.csv"
    fitted = _printed("fit", ticks, *MODEL, "--json", "--background", background)
    rows = {suffix: folder / f"rows.{suffix}" for suffix in ("csv", "jsonl", "parquet", "om")}
    replays = [_printed("replay", ticks, *ROLLING, "--json", "-o", out) for out in rows.values()]
    backfill = ("backfill", ticks, *ROLLING, "--json", "--workers=1", "-o", folder / "backfill")
    simulate = (
        "simulate",
        "--baseline=1",
        "--decay=2",
        "--weights=0.5",
        "--duration=9",
        "--seed=1",
    )
    return {
        "fit --json": _lines(fitted),
        "fit --background": _header(background.read_text()),
        "replay --json": _lines(replays[0]),
        "backfill --json": _lines(_printed(*backfill)),
        "simulate --out": _header(_printed(*simulate)),
        "rows.csv": _header(rows["csv"].read_text()),
        "rows.jsonl": _lines(rows["jsonl"].read_text()),
        "rows.parquet": [f"{n} is {t}" for n, t in pl.read_parquet_schema(rows["parquet"]).items()],
        "rows.om": set(re.findall(r"^tickhawk_\w+", rows["om"].read_text(), re.MULTILINE)),
    }


def served():
    """From a real `run` that has fitted, scored and seen a burst, and from `demo` for its truth."""
    with Broker() as feed, Broker() as outlet, listening(outlet, "out/#") as heard:
        options = ("--matrix-metrics", "--publish", outlet.url("out"), "--publish-every=50ms")
        with Served(feed.url("ticks/#"), *ROLLING, *options) as service:
            facts = _watch(service, feed, heard)
    with Process("demo", "--listen=127.0.0.1:0", "--seed=1") as demo:
        detail = demo.until(lambda: json.loads(get(f"{demo.url}/api/snapshot"))["detail"])
    return facts | {"demo's /api/snapshot": fields(detail["truth"], ".detail.truth")}


def _watch(service, feed, heard):
    def api(query=""):
        return json.loads(get(f"{service.url}/api/snapshot{query}"))

    def send(ticks):
        publish(feed.port, [("X", json.dumps(_columns(ticks)).encode())])

    def published(topic):
        return [json.loads(payload) for name, payload in list(heard) if name == topic]

    # Too few events for a fit: the one state whose flag lasts until it has been published.
    send(clustered(9, 3, start=-10))
    service.until(lambda: any(one["flags"] for one in published("out/snapshot/X")))
    # The service fits beside the feed. Waiting for each fit makes every run show the same fields.
    for step in range(4):
        ticks = clustered(step, 100, start=100 * step)
        send(ticks)
        due = int(ticks.time[-1]) - 20 * 10**9
        service.until(lambda due=due: ((api()["detail"] or {}).get("fit_time") or 0) >= due)
    service.until(lambda: any(one["health"] for one in published("out/snapshot/X")))
    send(rush(400))
    service.until(lambda: published("out/burst/X"))
    return {
        **metrics(get(f"{service.url}/metrics").decode()),
        "routes": [f"/{route}" for route in ROUTES if service.status(route) == 200],
        "flags": list(api()["flag_meanings"]),
        "/api/snapshot": fields(api()),
        "/api/snapshot?brief=1": fields(api("?brief=1")["symbols"], ".symbols"),
        "MQTT topics": {topic for topic, _ in list(heard)},
        "MQTT snapshot": set().union(*map(fields, published("out/snapshot/X"))),
        "MQTT burst": fields(published("out/burst/X")[0]),
    }
