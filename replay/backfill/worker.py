"""What a worker does with a task: replay it, and stage a Parquet file for each partition."""

import os
import secrets
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, TypeAlias

from tickhawk.engine.errors import InputError
from tickhawk.engine.model.results import Snapshot
from tickhawk.engine.settings import Settings
from tickhawk.replay.backfill.manifest import Done
from tickhawk.replay.backfill.partition_names import part_name
from tickhawk.replay.backfill.plan import Input, StreamDay
from tickhawk.replay.backfill.survey import DAY, stamp_of
from tickhawk.replay.options import ReadOptions

_ROWS_AT_ONCE = 100_000


class _Writer(Protocol):
    def write(self, snapshot: Snapshot) -> None: ...


OpenRows: TypeAlias = Callable[[Path, Settings], AbstractContextManager[_Writer]]
"""`adapters.rows.open_rows`, or its like. It is sent to workers, so it must pickle."""


@dataclass(frozen=True, slots=True)
class Recipe:
    """Everything but the files that decides the output."""

    settings: Settings
    reading: ReadOptions
    warm_up: float
    open_rows: OpenRows


def run_task(
    task: Sequence[StreamDay], recipe: Recipe, staging: str
) -> tuple[list[Done], dict[str, str]]:
    """What was done, and by the name of each part, the file in `staging` that is to become it.

    It changes nothing else, so a task may be run twice, or cut off at any point.
    """
    from tickhawk.replay import read
    from tickhawk.replay.backfill.daily_engines import Days

    if not os.path.isdir(staging):
        raise InputError(f"a worker cannot see {staging}; all need --out under the same path")
    settings, files = recipe.settings, sorted({file for unit in task for file in unit.inputs})
    if settings.events == "auto":
        trades = any(file.carries_trades for file in task[0].own)
        settings = replace(settings, events="trades" if trades else "all")
    streams = {unit.stream for unit in task}
    symbols = sorted(streams.union(*(settings.groups.get(stream, ()) for stream in streams)))
    if recipe.reading.symbols:
        symbols = [symbol for symbol in symbols if symbol in recipe.reading.symbols]
    days = Days(task, settings)
    # Parts are numbered by stream, day and the row's own day; `owners` has each row's number.
    parts: dict[tuple[str, int, int], int] = {}
    owners: list[int] = []
    with tempfile.TemporaryDirectory(prefix="tickhawk-") as scratch:
        table = Path(scratch, "rows.parquet")
        with recipe.open_rows(table, recipe.settings) as rows:
            _check_unchanged(files)
            reader = read([file.path for file in files], replace(recipe.reading, symbols=symbols))
            for day, row in days.replay(reader):
                rows.write(row)
                owners.append(parts.setdefault((row.symbol, day, row.time // DAY), len(parts)))
            _check_unchanged(files)
        staged = dict(_split(table, owners, staging))
    names = {key: part_name(key[0], key[2], key[1]) for key in parts}
    counts = Counter(owners)
    written: dict[tuple[str, int], dict[str, int]] = {(unit.stream, unit.day): {} for unit in task}
    for key, number in parts.items():
        written[key[:2]][names[key]] = counts[number]
    done = [_done(unit, written[unit.stream, unit.day], days.lasts) for unit in task]
    return done, {names[key]: staged[number] for key, number in parts.items()}


def _done(
    unit: StreamDay, parts: dict[str, int], lasts: Mapping[tuple[str, int], Snapshot]
) -> Done:
    inputs = sorted(file.digest for file in unit.inputs)
    if (last := lasts.get((unit.stream, unit.day))) is None:
        # The engine makes no stream for a symbol that has a group's name.
        return Done(unit.stream, unit.day, inputs, parts, 0, 0, {"group_name": unit.ticks})
    counts = sum(last.events), last.merged, dict(last.dropped)
    return Done(unit.stream, unit.day, inputs, parts, *counts)


def _check_unchanged(files: Sequence[Input]) -> None:
    for file in files:
        if stamp_of(file.path) != file.stamp:
            raise InputError(f"{file.path} changed while it was being read")


def _split(table: Path, owners: list[int], staging: str) -> Iterator[tuple[int, str]]:
    """A staged file for each owner's rows. One writer for each would not fit in memory."""
    import polars as pl

    numbers = pl.Series("_part", owners, pl.Int64)
    # Parts go whole into bundles of bounded size, and the table is read once for each bundle.
    sizes = numbers.value_counts().sort("_part")
    bundles = sizes.group_by(pl.col("count").cum_sum() // _ROWS_AT_ONCE, maintain_order=True)
    for _, bundle in bundles:
        chosen = numbers.is_between(bundle["_part"][0], bundle["_part"][-1])
        rows = pl.scan_parquet(table, glob=False, hive_partitioning=False).with_row_index("_row")
        rows = rows.filter(pl.col("_row").is_in(chosen.arg_true().implode())).drop("_row")
        frame = rows.collect(engine="streaming").with_columns(numbers.filter(chosen))
        for (number,), part in frame.partition_by("_part", as_dict=True, include_key=False).items():
            yield number, _stage(part.rechunk().write_parquet, staging)


def _stage(write: Callable[[str], object], staging: str) -> str:
    from polars.exceptions import ComputeError

    # With no suffix, so that nobody who reads the folder meanwhile takes it for a part.
    path = os.path.join(staging, secrets.token_hex(8))
    try:
        write(path)
    except ComputeError as error:
        raise OSError(f"cannot write Parquet: {str(error).splitlines()[0]}") from None
    with open(path, "rb+") as file:
        os.fsync(file.fileno())
    return path
