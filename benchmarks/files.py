"""Reading files: a replay's time against polars' bare read, and its memory at ten times the rows.

`python -m benchmarks.files 0.1` runs a tenth of the size. All of it needs 4 GB of temporary disk.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import best_times, report
from tickhawk.engine import Settings
from tickhawk.replay.driver import Replay

ROWS = 5_000_000
RATE = 200
"""Ticks a second, so that the 30-minute window is full after 360,000 rows."""

_TIME = pl.col("time")
_MILLISECONDS = (_TIME // 10**6).alias("time")
_TRADE = [
    pl.when("sell").then(pl.lit("sell")).otherwise(pl.lit("buy")).alias("side"),
    "price",
    "size",
]
LAYOUTS: dict[str, tuple[bool, list[pl.Expr | str]]] = {
    "time in ns, symbol, side, price, size": (
        True,
        [_TIME, pl.lit("BTCUSDT").alias("symbol"), *_TRADE],
    ),
    "Binance aggTrades": (
        False,
        [
            "id",
            "price",
            "size",
            pl.col("id").alias("a"),
            pl.col("id").alias("b"),
            _MILLISECONDS,
            "sell",
            pl.lit(True),
        ],
    ),
    "ISO time, side, price, size": (True, [_TIME.cast(pl.Datetime("ns")), *_TRADE]),
    "time in ns, 20 symbols, side, price, size": (
        True,
        [_TIME, pl.format("S{}", "venue").alias("symbol"), *_TRADE],
    ),
}
"""Whether there is a header, and the columns."""

# A child's `ru_maxrss` starts from its parent's, so the child reports its own high-water mark.
_WITH_PEAK = """
import sys
from tickhawk.cli import main
status = main(sys.argv[1:])
print(*[line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")])
sys.exit(status)
"""


def write(path: Path, rows: int, layout: str, *, shuffled: bool = False) -> None:
    """Poisson trades, a million at a time."""
    header, columns = LAYOUTS[layout]
    random, now = np.random.default_rng(0), 1_700_000_000 * 10**9
    with path.open("wb") as file:
        for start in range(0, rows, 10**6):
            count = min(10**6, rows - start)
            time = now + np.cumsum(random.exponential(1e9 / RATE, count).astype(np.int64))
            if shuffled:
                time = now + random.integers(0, rows * 10**9 // RATE, count)
            else:
                now = int(time[-1])
            ticks = {
                "id": 60_000_000 + np.arange(start, start + count),
                "time": time,
                "sell": random.random(count) < 0.5,
                "venue": random.integers(0, 20, count),
                "price": random.normal(60_000, 50, count).round(2),
                "size": random.exponential(0.1, count).round(5) + 1,
            }
            frame = pl.DataFrame(ticks).select(columns)
            frame.write_csv(file, include_header=header and not start, float_precision=5)


def replay_in_process(path: Path, rows: int) -> None:
    replay = Replay.open([path], Settings(refit=None))
    for _ in replay.steps():
        pass
    assert replay.engine.totals.events + replay.engine.totals.merged == rows


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def compare(name: str, ours: Callable[[], object], theirs: Callable[[], object]) -> None:
    replay, read = best_times(ours, theirs, repeats=3)
    report(name, replay / read, f"{replay:.2f} s against {read:.2f} s", at_most=3)


def speed(path: Path, rows: int, layout: str, *, as_command: bool) -> None:
    write(path, rows, layout)
    header = LAYOUTS[layout][0]
    name = f"`--refit off` replay of {rows:,} CSV rows ({layout}), times polars' read"
    compare(
        name, lambda: replay_in_process(path, rows), lambda: pl.read_csv(path, has_header=header)
    )
    if as_command:
        compare(
            "The same as whole processes, start-up included",
            lambda: python("-m", "tickhawk.cli", "replay", path, "--refit", "off", "--json"),
            lambda: python(
                "-c", f"import polars; polars.read_csv({str(path)!r}, has_header={header})"
            ),
        )


def peak_megabytes(path: Path, rows: int, *, shuffled: bool = False) -> float:
    """The peak of a replay with a rolling window and a fit for each hour of ticks."""
    write(path, rows, next(iter(LAYOUTS)), shuffled=shuffled)
    options = ("--refit", "1h", "--diagnostics", "off", "--json")
    line, kilobytes = python("-c", _WITH_PEAK, "replay", path, *options).splitlines()
    summary = json.loads(line)
    assert sum(summary["events"]) + summary["merged"] == rows
    return int(kilobytes) / 1024


def main(scale: float = 1.0) -> None:
    rows = round(ROWS * scale)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.csv")
        for index, layout in enumerate(LAYOUTS):
            speed(path, rows, layout, as_command=index == 0)
        small = peak_megabytes(path, rows)
        for order, times, target in (("sorted", 10, 1.5), ("shuffled", 4, None)):
            large = peak_megabytes(path, times * rows, shuffled=order == "shuffled")
            name = f"Peak memory for {times * rows:,} {order} rows, times that for {rows:,} sorted"
            report(name, large / small, f"{large:.0f} MB against {small:.0f} MB", at_most=target)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
