import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from tests.adapters.scene import ODD_NAMES, market_scene, warming_scene
from tests.prometheus import promtool
from tickhawk.adapters.metrics import table
from tickhawk.adapters.metrics.collector import REFIT_DURATION, Collector, exposition
from tickhawk.adapters.simulated import BUSY, NEWS
from tickhawk.engine import Dropped, Model
from tickhawk.engine.drops import DROP_REASONS
from tickhawk.engine.model.results import FeedHealth

ROOT = Path(__file__).parents[3]
ALL_METRICS = (*table.symbol_metrics(matrix=True), *table.TICKS, *table.SERVICE)


def scrape(overview, matrix=True):
    return b"".join(exposition(overview, matrix=matrix))


def parse(body):
    """Values by name and then by the label values, in the order of the labels' names."""
    found = {}
    for family in text_string_to_metric_families(body.decode()):
        for sample in family.samples:
            labels = tuple(value for _, value in sorted(sample.labels.items()))
            assert labels not in found.setdefault(sample.name, {})
            found[sample.name][labels] = sample.value
    return {name.removeprefix("tickhawk_"): found[name] for name in found if "tickhawk_" in name}


def alone(snapshot):
    return replace(market_scene()[0].overview(), snapshots=[snapshot])


def many_symbols():
    overview = market_scene()[0].overview()
    names = [*ODD_NAMES, *(f"S{index}" for index in range(21))]
    copies = [replace(overview.snapshots[0], symbol=name) for name in names]
    return replace(overview, snapshots=[*warming_scene("COLD").overview().snapshots, *copies])


def test_the_demo_has_every_metric():
    live = replace(market_scene()[0].snapshot(BUSY), feed=FeedHealth(1, 2, 0, (0,) * 6, 0))
    priced = tuple(replace(one, price_variance=0.5) for one in live.forecasts)
    found = parse(scrape(alone(replace(live, forecasts=priced))))
    assert [m.name for m in ALL_METRICS if m.name.removeprefix("tickhawk_") not in found] == []


def test_values_are_those_of_the_snapshot():
    scene, _ = market_scene()
    found, snapshot = parse(scrape(scene.overview())), scene.snapshot(BUSY)
    fit, sell = snapshot.fit, snapshot.types.index("sell")
    assert found["intensity_per_second"][BUSY, "sell"] == snapshot.intensity[sell]
    assert found["intensity_peak_per_second"][BUSY, "sell"] == snapshot.peak[sell]
    assert found["baseline_per_second"][BUSY, "sell"] == fit.model.baseline[sell]
    assert found["events_total"][BUSY, "sell"] == snapshot.events[sell]
    assert found["branching_ratio"][BUSY,] == fit.branching_ratio
    bounds = found["branching_ratio_lower"][BUSY,], found["branching_ratio_upper"][BUSY,]
    assert bounds == fit.assessment.branching_ratio_interval
    assert found["branching_ratio_floor"][BUSY,] == fit.assessment.branching_ratio_floor
    assert found["branching_ratio_adjusted"][BUSY,] == fit.assessment.branching_ratio_adjusted
    assert found["branching_matrix"]["buy", BUSY, "add_bid"] == fit.model.branching_matrix[2, 0]
    assert found["forecast_events"]["10", BUSY, "sell"] == snapshot.forecasts[1].expected[sell]
    assert found["last_event_timestamp_seconds"][BUSY,] == snapshot.last_event_time / 10**9
    assert found["bursts_total"][NEWS,] == scene.snapshot(NEWS).bursts > 0
    assert found["feed_up"] == {("mqtt://broker/ticks/#",): 1}
    assert found["refit_duration_seconds_sum"] == {(): 1.5}


@pytest.mark.parametrize("overview", [lambda: market_scene()[0].overview(), many_symbols])
def test_promtool_finds_nothing(overview):
    assert promtool("check", "metrics", stdin=scrape(overview())) == ""


def test_the_fast_way_for_many_symbols_agrees_with_the_collector():
    overview = many_symbols()
    assert len(list(exposition(overview))) > 1
    assert parse(scrape(overview)) == parse(generate_latest(Collector(overview, matrix=True)))


def test_unknown_values_have_no_series():
    found = parse(scrape(warming_scene("COLD").overview()))
    assert found["model_ready"] == {("COLD",): 0}
    assert found["flag"]["too_few_events", "COLD"] == 1
    assert not {"branching_ratio", "baseline_per_second", "branching_matrix"} & found.keys()

    snapshot = market_scene()[0].snapshot(BUSY)
    found = parse(scrape(alone(replace(snapshot, surprise=math.nan, imbalance=math.inf))))
    assert not {"surprise", "intensity_imbalance"} & found.keys()


def test_a_nonlinear_link_has_a_baseline_in_events_a_second_and_no_branching():
    snapshot = market_scene()[0].snapshot(BUSY)
    weights = np.full((6, 6, 1), -0.1)
    model = Model.of(baseline=[-1] * 6, decays=1, weights=weights, types=snapshot.types, link="exp")
    fit = replace(snapshot.fit, model=model, branching_ratio=None)
    found = parse(scrape(alone(replace(snapshot, fit=fit))))
    assert found["baseline_per_second"][BUSY, "buy"] == pytest.approx(math.exp(-1))
    assert not {"branching_ratio", "branching_matrix"} & found.keys()


def test_the_matrix_is_opt_in():
    assert "branching_matrix" not in parse(scrape(market_scene()[0].overview(), matrix=False))


def test_a_name_that_is_not_unicode_is_spelled_out():
    assert parse(scrape(warming_scene("caf\udce9").overview()))["model_ready"] == {
        ("caf\\udce9",): 0
    }


def test_an_evicted_symbol_goes_and_the_ticks_still_add_up():
    scene = warming_scene("GONE", "KEPT")
    scene.engine.update("KEPT", [1_700_000_005_000_000_000] * 2)
    scene.engine.feed(Dropped("off_book", 4))
    scene.engine.remove("GONE")
    body = scrape(scene.overview())
    assert b"GONE" not in body
    found = parse(body)
    fates = ("accepted_total", "merged_total", "dropped_total", "held")
    assert [sum(found[f"ticks_{fate}"].values()) for fate in fates] == [7, 1, 4, 0]
    assert found["ticks_received_total"] == {(): 12}
    assert found["ticks_dropped_total"]["overload",] == 0


def test_the_docs_list_exactly_these_metrics():
    page = (ROOT / "docs/metrics.md").read_text(encoding="utf-8")
    names = [metric.name for metric in ALL_METRICS] + [REFIT_DURATION[0]]
    assert re.findall(r"^\| `(tickhawk_\w+)", page, re.MULTILINE) == names


def test_every_drop_reason_is_in_the_table_and_the_live_ones_start_at_0():
    def counted(*packages):
        files = [file for package in packages for file in (ROOT / package).rglob("*.py")]
        code = "".join(file.read_text(encoding="utf-8") for file in files)
        calls = r'(?:\b(?:Dropped|Skipped|RefusalError)\(|(?<!\)\.)drop\(|\.dropped\[)"(\w+)"'
        lists = re.findall(r"^(?:KERNEL_DROPS|DROPS|_REASONS) = [({](.*)", code, re.MULTILINE)
        return {*re.findall(calls, code), *re.findall(r'"(\w+)"', "".join(lists))}

    live = {name for name, reason in DROP_REASONS.items() if reason.live}
    found = parse(scrape(warming_scene().overview()))["ticks_dropped_total"]
    assert found == {(name,): 0 for name in live}
    assert {"wrong_key", "stale", "late"} <= counted("engine", "adapters") <= {*live, "unrecorded"}
    assert {"invalid", "unknown_symbol"} <= counted("replay") <= set(DROP_REASONS)


def test_the_alerts_follow_the_kind_of_each_drop_reason():
    rules = (ROOT / "deploy/prometheus/alerts.yml").read_text(encoding="utf-8")
    limits, quiet = (set(words.split("|")) for words in re.findall(r'reason[=!]~"(.*?)"', rules))
    live = {name: reason.nature for name, reason in DROP_REASONS.items() if reason.live}
    assert limits == {name for name, nature in live.items() if nature == "limit"}
    assert quiet == {name for name, nature in live.items() if nature != "fault"}
