import csv
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from tests.adapters.scene import ODD_NAMES, market_scene
from tests.prometheus import promtool, running_prometheus
from tickhawk.adapters.rows import open_rows
from tickhawk.adapters.simulated import BUSY, SETTINGS
from tickhawk.engine import Model, simulate

MIDNIGHT = 1_700_006_400 * 10**9


def write(path, snapshots):
    with open_rows(path, SETTINGS) as rows:
        for snapshot in snapshots:
            rows.write(snapshot)


def copies(times, symbols=(BUSY,)):
    snapshot = market_scene()[0].snapshot(BUSY)
    for time in times:
        for symbol in symbols:
            yield replace(snapshot, symbol=symbol, time=MIDNIGHT + time)


def load(path):
    promtool("tsdb", "create-blocks-from", "openmetrics", path, path.parent / "data")
    return running_prometheus(path.parent)


def test_a_replay_comes_back_from_prometheus(cli, tmp_path):
    """Three hours, so that it spans several of Prometheus's blocks."""
    model = Model.of(baseline=0.3, decays=5.0, weights=0.5)
    times = simulate(model, 3 * 3600, seed=0).ticks("X", MIDNIGHT).time
    (tmp_path / "ticks.csv").write_text("time,symbol\n" + "".join(f"{t},X\n" for t in times))
    for name in ("day.om", "day.csv"):
        options = ("--kernel", "exp", "--refit", "10m", "--out", tmp_path / name)
        assert cli("replay", tmp_path / "ticks.csv", *options).status == 0
    with (tmp_path / "day.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["branching_ratio"]]
    assert len(rows) > 15

    with load(tmp_path / "day.om") as prometheus:
        query = 'tickhawk_branching_ratio{symbol="X"}[1d]'
        (series,) = prometheus.api("query", query=query, time=times[-1] / 1e9 + 60)["result"]
    stored = np.array(series["values"], float)
    assert stored[:, 1].tolist() == [float(row["branching_ratio"]) for row in rows]
    expected = [int(row["time"]) // 10**6 for row in rows]
    assert np.round(stored[:, 0] * 1000).tolist() == expected


def test_odd_names_and_adjacent_milliseconds_survive(tmp_path):
    write(tmp_path / "odd.om", copies(range(0, 20 * 10**6, 10**6), ODD_NAMES))
    with load(tmp_path / "odd.om") as prometheus:
        found = prometheus.query("count_over_time(tickhawk_bursting[1m])", time=MIDNIGHT / 1e9 + 1)
    assert {labels["symbol"]: count for labels, count in found} == dict.fromkeys(ODD_NAMES, 20)


def test_it_is_strict_openmetrics(tmp_path):
    """prometheus-client's parser refuses interleaved series, which promtool lets pass."""
    write(tmp_path / "two.om", copies([0, 10**9], ["A", "B"]))
    families = text_string_to_metric_families((tmp_path / "two.om").read_text())
    (bursts,) = (family for family in families if family.name == "tickhawk_bursts")
    assert bursts.type == "counter"
    assert [sample.labels["symbol"] for sample in bursts.samples] == ["A", "A", "B", "B"]


def test_snapshots_that_prometheus_would_drop_are_counted(tmp_path, caplog):
    write(tmp_path / "close.om", copies([0, 10, 20, 10**6]))
    assert (tmp_path / "close.om").read_text().count("\ntickhawk_bursting{") == 2
    assert "left 2 snapshots out" in caplog.text


def test_no_snapshots_make_a_valid_file(tmp_path):
    write(tmp_path / "none.om", [])
    assert (tmp_path / "none.om").read_text() == "# EOF\n"


def test_samples_are_not_held_in_memory(tmp_path):
    def peak(count):
        tracemalloc.start()
        write(tmp_path / "long.om", copies(range(0, count * 10**9, 10**9)))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(100) == pytest.approx(peak(10), rel=0.5)
