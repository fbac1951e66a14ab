"""`tickhawk backfill` on two workers against one: `python -m benchmarks.backfill [--dask]`.

One symbol's consecutive days, so each day but the first is warmed up from another file. Default
settings; the time is the whole command's, start-up included. It needs two idle cores.
"""

import contextlib
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.harness import report
from tickhawk.engine import Model, precompile, simulate
from tickhawk.engine.ticks import SECOND

_START = 1_723_161_600 * SECOND
_MODEL = Model.of(baseline=0.8, decays=(100.0, 1.0), weights=(0.3, 0.3))


def main(days: int = 16, seconds: int = 86_400, *, dask: bool = False) -> None:
    precompile()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for day in range(days):
            ticks = simulate(_MODEL, seconds, seed=day).ticks(start=_START + day * 86_400 * SECOND)
            pl.DataFrame({"time": ticks.time, "symbol": "SIM"}).write_csv(folder / f"{day}.csv")
        (one, one_cpu), (two, two_cpu) = (_backfill(folder, count, dask) for count in (1, 2))
        first, second = (
            {part.relative_to(out): part.read_bytes() for part in out.rglob("*.parquet")}
            for out in (folder / "1", folder / "2")
        )
    if len(first) < days or first != second:
        raise AssertionError("one worker and two did not write the same files")
    detail = f"{days} symbol-days in {one:.1f} s and {two:.1f} s"
    if not dask:
        detail += f", with {one_cpu:.1f} s and {two_cpu:.1f} s of CPU"
    name = f"Backfill, two {'Dask workers' if dask else 'processes'} against one"
    report(name, one / two, detail, at_least=1.7)


def _backfill(folder: Path, workers: int, dask: bool) -> tuple[float, float]:
    """Seconds of wall time, and of CPU in the command and its own workers."""
    command = [sys.executable, "-m", "tickhawk.cli", "backfill", f"{folder}/*.csv"]
    command += ["--out", f"{folder}/{workers}", "--log-level", "warning"]
    with _where(folder, workers, dask) as options:
        start, cpu = time.perf_counter(), _children_cpu()
        subprocess.run([*command, *options], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start, _children_cpu() - cpu


@contextlib.contextmanager
def _where(folder: Path, workers: int, dask: bool) -> Iterator[list[str]]:
    if not dask:
        yield ["--workers", str(workers)]
        return
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        env={"POLARS_MAX_THREADS": "1"},
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory=str(folder),
    ) as cluster:
        yield ["--scheduler", cluster.scheduler_address]


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    main(dask="--dask" in sys.argv[1:])
