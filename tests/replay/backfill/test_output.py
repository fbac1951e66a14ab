import dataclasses
import datetime as dt

import polars as pl
import pytest

from tests.engine.live.running import START, flow
from tests.replay.backfill.archive import (
    DAY,
    OPTIONS,
    RECIPE,
    backfill,
    evening,
    morning,
    parts,
    rows,
    write,
)
from tickhawk.engine import Engine, Snapshot
from tickhawk.engine.ticks import SECOND
from tickhawk.replay import ReadOptions
from tickhawk.replay.backfill import worker
from tickhawk.replay.backfill.partition_names import PART, part_name


def test_one_day_gives_the_rows_of_its_replay(tmp_path, cli):
    path = write(tmp_path / "ticks.csv", morning("A"), morning("B", seed=2))
    backfill([path], tmp_path / "out")
    assert cli("replay", path, *OPTIONS, "--out", tmp_path / "replay.parquet").status == 0
    expected = pl.read_parquet(tmp_path / "replay.parquet").sort("symbol", "time")
    assert len(expected) > 10
    assert rows(tmp_path / "out").drop("date").equals(expected)


def test_a_day_is_warmed_up_by_the_file_before_it(tmp_path):
    paths = [write(tmp_path / "1.csv", evening("A")), write(tmp_path / "2.csv", morning("A"))]
    job = backfill(paths, tmp_path / "warm")
    backfill(paths, tmp_path / "cold", warm_up=0.0)
    warm, cold = (
        rows(tmp_path / name).filter(pl.col("time") >= START) for name in ("warm", "cold")
    )
    assert cold["window_seconds"][0] < 20
    assert warm["time"][0] <= START + 30 * SECOND
    assert warm["window_seconds"].to_list() == [120] * len(warm)
    assert warm["refits"][0] == 1
    assert warm["events"].to_list() == [(morning("A").time <= time).sum() for time in warm["time"]]
    assert job.summaries()[0]["events"] == len(evening("A")) + len(morning("A"))

    # An unbroken engine, its refits moved to the same times.
    first = warm["time"][0]
    engine = Engine(RECIPE.settings)
    engine.feed(evening("A"))
    state = engine.save("A") | {"next_refit": first}
    engine.load("A", state)
    fits = [row for row in engine.feed(morning("A")) if isinstance(row, Snapshot)]
    assert [fit.time for fit in fits] == warm["time"].to_list()
    ratios = [fit.branching_ratio for fit in fits]
    assert warm["branching_ratio"].to_list() == pytest.approx(ratios, rel=1e-4)


def test_the_output_does_not_depend_on_how_the_ticks_are_cut_into_files(tmp_path, monkeypatch):
    settings = dataclasses.replace(RECIPE.settings, groups={"pair": ("P", "Q")})
    ticks = [make(s, seed=n) for n, s in enumerate("APQ") for make in (evening, morning)]
    whole = [write(tmp_path / "whole.csv", *ticks)]
    halves = [half for batch in ticks for half in (batch[:700], batch[700:])]
    cut = [write(tmp_path / f"{n}.csv", half) for n, half in enumerate(halves)]
    backfill(cut, tmp_path / "cut", settings=settings)
    monkeypatch.setattr(worker, "_ROWS_AT_ONCE", 12)
    backfill(whole, tmp_path / "whole", settings=settings)
    assert rows(tmp_path / "cut").equals(rows(tmp_path / "whole"))
    assert set(rows(tmp_path / "cut")["types"]) == {"trade", "P:trade Q:trade"}


def test_a_refit_in_a_lull_before_midnight_is_kept_under_its_own_date(tmp_path):
    quiet = flow("A", 230, -300)
    files = [write(tmp_path / "1.csv", quiet), write(tmp_path / "2.csv", morning("A"))]
    backfill(files, tmp_path, settings=dataclasses.replace(RECIPE.settings, pauses="off"))
    table = rows(tmp_path)
    assert table["date"].equals(table["time_utc"].dt.date().alias("date"))
    assert table["time"].is_between(quiet.time[-1], START).sum() >= 2
    # Each day has its own beat, so the one step between them is anything under two periods.
    assert (table["time"].diff() != 30 * SECOND).sum() == 1
    assert table["time"].diff().drop_nulls().is_between(1, 60 * SECOND - 1).all()
    assert len(parts(tmp_path)) == 3


def test_a_far_timestamp_makes_a_day_of_its_own_and_unwanted_symbols_are_left_out(tmp_path, caplog):
    paths = [
        write(tmp_path / "1.csv", morning("A"), flow("A", 1, 900 * DAY)[:1], morning("B")),
        write(tmp_path / "2.csv", morning("C")),
    ]
    job = backfill(paths, tmp_path / "out", reading=ReadOptions(symbols=("A", "Z")))
    assert [(s["symbol"], s["days"]) for s in job.summaries()] == [("A", 2)]
    assert rows(tmp_path / "out")["date"].unique().to_list() == [dt.date(2024, 8, 9)]
    assert (job.failures, "no ticks for Z" in caplog.text) == (0, True)


def test_any_symbol_gets_a_safe_folder_and_reads_back_as_itself(tmp_path):
    symbols = ["../../up", "BTC/USD", "a", "A", "007", "x=y%2F*?", "..", "NULL", "円 é", "C:\\x"]
    path = write(tmp_path / "ticks.csv", *(flow(symbol, 10) for symbol in symbols))
    backfill([path], out := tmp_path / "deep" / "out")
    assert sorted(rows(out)["symbol"]) == sorted(symbols)
    assert len(parts(out)) == len(parts(tmp_path)) == len(symbols)
    long = [part_name("𝔸" * 100 + end, 0, 0) for end in "ab"] + [part_name("\udcff", 0, 0)]
    assert "DEFAULT_PARTITION__/" not in part_name("__HIVE_DEFAULT_PARTITION__", 0, 0)
    names = [*parts(out), *long]
    assert len({name.lower() for name in names}) == len(names)
    assert all(PART.fullmatch(name) and len(name.split("/")[0]) < 255 for name in names)
