"""Small files of ticks around midnights, and backfills of them."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from tests.engine.live.running import SETTINGS, flow
from tickhawk.adapters.rows import open_rows
from tickhawk.engine.ticks import TickBatch
from tickhawk.replay import ReadOptions
from tickhawk.replay.backfill.folder import open_folder
from tickhawk.replay.backfill.job import Job
from tickhawk.replay.backfill.worker import Recipe

DAY = 86_400
RECIPE = Recipe(dataclasses.replace(SETTINGS, refit=30.0), ReadOptions(), 240.0, open_rows)
OPTIONS = ["--events", "trades", "--kernel", "exp", "--window", "120s", "--min-events", "50"]


def evening(symbol, day=0, seed=0):
    """The last five minutes before midnight number `day`; the first is that of 2024-08-09."""
    return flow(symbol, 300, day * DAY - 300, seed)


def morning(symbol, day=0, seed=1):
    return flow(symbol, 200, day * DAY, seed)


def write(path, *batches):
    ticks = TickBatch.concatenate(batches)
    codes = np.zeros(len(ticks), int) if ticks.symbol is None else ticks.symbol
    table = {"time": ticks.time, "symbol": [ticks.symbols[code] for code in codes]}
    path.parent.mkdir(exist_ok=True)
    pl.DataFrame(table).sort("time").write_csv(path)
    return str(path)


def backfill(paths, out, executor=None, overwrite=False, **changes):
    recipe = dataclasses.replace(RECIPE, **changes)
    with ThreadPoolExecutor(1) as here, open_folder(out, recipe, overwrite=overwrite) as folder:
        job = Job([str(path) for path in paths], folder, recipe)
        list(job.steps(executor or here))
    return job


def replayed(job):
    return {s["symbol"]: s["days_replayed"] for s in job.summaries() if s["days_replayed"]}


def rows(out):
    table = pl.read_parquet(f"{out}/**/*.parquet", hive_partitioning=True)
    return table.sort("symbol", "time")


def parts(out):
    return {str(path.relative_to(out)): path.read_bytes() for path in out.rglob("*.parquet")}
