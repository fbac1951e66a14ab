"""Snapshots as a timestamped OpenMetrics file, which promtool turns into Prometheus blocks."""

import contextlib
import itertools
import logging
import sqlite3
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import TextIO

from tickhawk.adapters.metrics import lines, table
from tickhawk.engine.model.results import Snapshot
from tickhawk.engine.settings import Settings

_METRICS = table.symbol_metrics(matrix=True)
_MILLISECOND = 1_000_000

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def openmetrics_rows(path: Path, settings: Settings) -> Iterator["_Spool"]:
    """A `RowWriter` of every metric that has a symbol."""
    try:
        # An unnamed database lives in a temporary file, and is gone once it is closed.
        with contextlib.closing(sqlite3.connect("")) as database:
            spool = _Spool(database)
            yield spool
            with path.open("w", encoding="utf-8", newline="\n") as file:
                spool.export(file)
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot sort the samples in the temporary folder: {error}") from None


class _Spool:
    """Samples come by time, and the format wants them by series. SQLite sorts them on disk."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._series: dict[tuple[int, tuple[str, ...]], int] = {}
        self._newest: dict[str, int] = {}
        self._left_out = 0
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("CREATE TABLE samples (metric, series, time, value)")

    def write(self, snapshot: Snapshot) -> None:
        time = snapshot.time // _MILLISECOND
        if time <= self._newest.get(snapshot.symbol, time - 1):
            self._left_out += 1  # promtool would drop it, and say nothing.
            return
        self._newest[snapshot.symbol] = time
        known = self._series
        samples = [
            (index, known.setdefault((index, labels), len(known)), time, value)
            for index, metric in enumerate(_METRICS)
            for labels, value in metric.samples(snapshot)
        ]
        self._database.executemany("INSERT INTO samples VALUES (?, ?, ?, ?)", samples)

    def export(self, file: TextIO) -> None:
        names = [lines.series(_METRICS[index], labels) for index, labels in self._series]
        rows = self._database.execute("SELECT * FROM samples ORDER BY metric, series, time")
        for index, samples in itertools.groupby(rows, itemgetter(0)):
            file.write(lines.header(_METRICS[index], openmetrics=True))
            # Prometheus truncates seconds · 1000, which could round to just under a whole
            # millisecond; so each time is written as the middle of its millisecond.
            file.writelines(
                f"{names[series]} {value!r} {(time + 0.5) / 1000:.4f}\n"
                for _, series, time, value in samples
            )
        file.write("# EOF\n")
        if self._left_out:
            logger.warning(
                "left %d snapshots out of the OpenMetrics file, "
                "since Prometheus keeps one sample a millisecond",
                self._left_out,
            )
