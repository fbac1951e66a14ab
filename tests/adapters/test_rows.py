"""Row files, written from snapshots in which every figure has a value of its own."""

import csv
import errno
import json
import os
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tickhawk.adapters.output import refuse_overwrite, whole_file
from tickhawk.adapters.rows import open_rows, writers
from tickhawk.adapters.rows.columns import columns, flat_row
from tickhawk.engine.errors import InputError
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Assessment, Fit, Forecast, Health, Snapshot
from tickhawk.engine.settings import Settings

SAMPLES = Path(__file__).parent / "samples"
SIDES = Settings(events="sides", kernel="exp", horizons=(0.5,))
SUFFIXES = (".csv", ".jsonl", ".parquet")
TIME = 1_700_000_000_123_456_789


def snapshot(symbol="BTC", types=("buy", "sell")):
    def each(first):
        return tuple(first + index for index in range(len(types)))

    weights = np.arange(1, len(types) ** 2 + 1).reshape(len(types), -1) / 16
    assessment = Assessment(
        branching_ratio_interval=(0.25, 0.5),
        branching_ratio_error=0.01,
        branching_ratio_adjusted=0.2,
        branching_ratio_floor=0.125,
        branching_ratio_kernel_free=0.3,
        baseline_drift=True,
        baseline_errors=np.array(each(0.125)),
        decay_error=0.75,
        time=TIME,
    )
    model = Model.of(baseline=each(3.0), decays=7.0, weights=weights, types=types)
    fit = Fit(model, "exp", each(5), 0, TIME, 60.0, -12.5, 0.375, 3, assessment=assessment)
    quantiles = {0.05: each(0.0), 0.5: each(2.0), 0.95: each(8.0)}
    return Snapshot(
        symbol=symbol,
        time=TIME,
        status="ready",
        types=types,
        kernel="exp",
        window_seconds=60.0,
        window_events=11,
        intensity=each(10.0),
        peak=each(20.0),
        events=each(100),
        merged=4,
        dropped={"late": 1, "filtered": 2},
        last_event_time=TIME,
        refits=9,
        fit=fit,
        flags=("near_critical", "baseline_drift"),
        health=Health(11, 0.02, 0.6, 8.0, 0.7, -0.5, 1.5),
        forecasts=(Forecast(0.5, each(1.5), (0.5,) * len(types), 0.8, quantiles),),
        endogenous_share=(0.4,) * len(types),
        imbalance=-0.05,
        surprise=2.5,
        bursts=6,
    )


def written(path, snapshots, settings=SIDES):
    with open_rows(path, settings) as rows:
        for each in snapshots:
            rows.write(each)
    return load(path)


def load(path):
    readers = {".csv": pl.read_csv, ".jsonl": pl.read_ndjson, ".parquet": pl.read_parquet}
    return readers[path.suffix](path)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_each_figure_lands_in_its_column(tmp_path, suffix):
    (row,) = written(tmp_path / f"rows{suffix}", [snapshot()]).to_dicts()
    expected = {
        "time": TIME,
        "intensity": 21,
        "intensity_sell": 11,
        "events": 201,
        "baseline_buy": 3,
        "baseline_error_sell": 1.125,
        "branching_buy_from_sell": 2 / 16,
        "branching_sell_from_buy": 3 / 16,
        "branching_ratio_low": 0.25,
        "branching_ratio_high": 0.5,
        "baseline_drift": True,
        "expected_0.5s": 4,
        "probability_0.5s": 0.8,
        "q95_0.5s_sell": 9,
        "excess_dispersion": -0.5,
        "flags": "near_critical baseline_drift",
        "dropped": 3,
    }
    assert {name: row[name] for name in expected} == expected
    no_total = {"peak", "baseline_error", "endogenous_share", "q05_0.5s", "q50_0.5s", "q95_0.5s"}
    assert {name for name, value in row.items() if value is None} == no_total


def test_csv_and_parquet_hold_the_same(tmp_path):
    text, binary = (written(tmp_path / name, [snapshot()]) for name in ("a.csv", "a.parquet"))
    text = text.with_columns(pl.col("time_utc").str.to_datetime(time_unit="ns", time_zone="UTC"))
    assert text.cast(binary.schema).equals(binary)
    assert binary["time_utc"].cast(pl.Int64).item() == TIME


def test_one_schema_serves_symbols_with_different_types(tmp_path):
    settings = Settings(horizons=(0.5,), groups={"G": ("A", "B")})
    kinds = [("trade",), ("event",), ("A:trade", "B:trade"), ("A:event", "B:event")]
    mixed = written(tmp_path / "a.parquet", [snapshot("S", types) for types in kinds], settings)
    assert mixed.schema == written(tmp_path / "empty.parquet", [], settings).schema
    assert mixed["intensity"].to_list() == [10, 10, 21, 21]
    assert mixed["intensity_B:trade"].to_list() == [None, None, 11, None]
    assert all(flat_row(snapshot("S", types)).keys() <= columns(settings).keys() for types in kinds)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_unknown_is_null(tmp_path, suffix):
    bare = replace(snapshot(), fit=None, health=None, forecasts=(), surprise=float("nan"))
    frame = written(tmp_path / f"rows{suffix}", [bare])
    assert frame.select("branching_ratio", "surprise").row(0) == (None, None)


def test_symbols_stay_text_in_a_spreadsheet(tmp_path):
    symbols = ["=1+1", " @SUM(A1)", "-2", "+3", 'a,"b"\nc', "日本", "BTC-USD"]
    written(tmp_path / "rows.csv", [snapshot(symbol) for symbol in symbols])
    with (tmp_path / "rows.csv").open(newline="", encoding="utf-8") as file:
        found = [row["symbol"] for row in csv.DictReader(file)]
    assert found == [f"'{symbol}" for symbol in symbols[:4]] + symbols[4:]
    exact = written(tmp_path / "rows.parquet", [snapshot(symbol) for symbol in symbols])
    assert exact["symbol"].to_list() == symbols


def test_parquet_keeps_order_and_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "PARQUET_PART_CELLS", 4000)
    first = snapshot()

    def peak(count):
        tracemalloc.start()
        frame = written(tmp_path / "a.parquet", (replace(first, time=n) for n in range(count)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert frame["time"].to_list() == list(range(count))
        return most

    peak(1)
    assert peak(800) < 2 * peak(100)
    assert os.listdir(tmp_path) == ["a.parquet"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_run_leaves_the_old_file_and_nothing_else(tmp_path, suffix):
    path = tmp_path / f"rows{suffix}"
    path.write_text("old")

    def interrupted():
        yield snapshot()
        assert path.read_text() == "old"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        written(path, interrupted())
    assert (os.listdir(tmp_path), path.read_text()) == ([path.name], "old")


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.xlsx", "must end in"), ("no/a.csv", "folder does not exist"), ("d.csv", "a folder")],
)
def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path, name, message):
    (tmp_path / "d.csv").mkdir()
    with pytest.raises(InputError, match=message):
        open_rows(tmp_path / name, SIDES).__enter__()


def test_a_full_disk_is_reported_under_the_outputs_name(tmp_path):
    with pytest.raises(OSError, match=r"rows\.csv"), whole_file(tmp_path / "rows.csv"):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with whole_file(tmp_path / "link") as partial:
        partial.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


def test_an_input_is_known_under_any_name(tmp_path):
    source = tmp_path / "ticks.csv"
    source.touch()
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    refuse_overwrite(tmp_path / "new.csv", [source, "-"])
    for name in ("ticks.csv", "soft.csv", "hard.csv"):
        with pytest.raises(InputError, match="also an input"):
            refuse_overwrite(tmp_path / name, ["missing.csv", source])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_1_columns_keep_their_values(tmp_path, suffix):
    """The samples were made by `written(path, [snapshot()])`."""
    sample = load(SAMPLES / f"rows-v1{suffix}")
    assert written(tmp_path / f"rows{suffix}", [snapshot()]).select(sample.columns).equals(sample)


def test_json_lines_hold_the_whole_model(tmp_path):
    written(tmp_path / "rows.jsonl", [snapshot()])
    record = json.loads((tmp_path / "rows.jsonl").read_text())
    assert record["weights"] == [[[1 / 16], [2 / 16]], [[3 / 16], [4 / 16]]]
    assert (record["time"], record["baseline_errors"]) == (TIME, [0.125, 1.125])
