"""Which symbols and days a file holds."""

import hashlib
import os
import stat
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND, TIME_LIMIT, Dropped, Kind, TickBatch, rows_by_code
from tickhawk.replay.options import ReadOptions

DAY = 86_400 * SECOND


class Extent(NamedTuple):
    """One symbol's ticks in one file on one day, which counts from the epoch, in UTC."""

    symbol: str
    day: int
    ticks: int
    first: int
    last: int


@dataclass(frozen=True, slots=True)
class Survey:
    path: str
    stamp: tuple[int, int]
    digest: str
    """Of its name and bytes, so that a file that is only moved or touched stays the same file."""
    carries_trades: bool
    extents: tuple[Extent, ...]


def stamp_of(path: str) -> tuple[int, int]:
    """A file's size and time of change."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder; name its files, as in '{path}/**/*.zip'")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is no regular file, and a backfill reads each more than once")
    return status.st_size, status.st_mtime_ns


def survey_file(path: str, options: ReadOptions) -> tuple[Survey, list[str], int]:
    """Read a file through. It also gives the reader's notes, and how many bad rows it skipped."""
    from tickhawk.replay import read

    stamp = stamp_of(path)
    # The reader would refuse a file that has none of the wanted symbols; here that is usual.
    reader = read(path, replace(options, symbols=(), order="file"))
    found: dict[tuple[str, int], Extent] = {}
    trades, skipped = False, 0
    for item in reader:
        if isinstance(item, TickBatch) and len(item):
            trades = trades or bool((item.kind == Kind.TRADE).any())
            _extend(found, item)
        elif isinstance(item, Dropped) and item.reason == "malformed":
            skipped += item.count
    with open(path, "rb") as file:
        name = os.fsencode(os.path.basename(path))
        digest = hashlib.file_digest(file, lambda: hashlib.sha256(name + b"/")).hexdigest()[:20]
    wanted = set(options.symbols)
    extents = tuple(sorted(e for e in found.values() if not wanted or e.symbol in wanted))
    trades = trades or bool(reader.carries_trades)
    return Survey(path, stamp, digest, trades, extents), reader.notes, skipped


def _extend(found: dict[tuple[str, int], Extent], batch: TickBatch) -> None:
    days = batch.time // DAY
    earliest, size = int(days.min()), len(batch.symbols)
    for offset, rows in rows_by_code((days - earliest).astype(np.int32)):
        day, time = earliest + offset, batch.time[rows]
        codes = np.zeros(len(rows), np.int32) if batch.symbol is None else batch.symbol[rows]
        counts = np.bincount(codes)
        firsts, lasts = np.full(size, TIME_LIMIT), np.full(size, -TIME_LIMIT)
        np.minimum.at(firsts, codes, time)
        np.maximum.at(lasts, codes, time)
        for code in np.flatnonzero(counts).tolist():
            symbol = batch.symbols[code]
            ticks, first, last = int(counts[code]), int(firsts[code]), int(lasts[code])
            if old := found.get((symbol, day)):
                ticks, first, last = ticks + old.ticks, min(first, old.first), max(last, old.last)
            found[symbol, day] = Extent(symbol, day, ticks, first, last)
