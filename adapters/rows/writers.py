"""Rows as CSV, JSON Lines and Parquet. None of them keeps more than a few rows in memory."""

import contextlib
import csv
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tickhawk.adapters.rows.columns import SCHEMA_VERSION, ColumnType, columns, flat_row
from tickhawk.engine.model.records import plain, snapshot_record
from tickhawk.engine.model.results import Snapshot
from tickhawk.engine.settings import Settings

if TYPE_CHECKING:
    import polars as pl

PARQUET_PART_CELLS = 500_000
"""How many values gather in memory before they are set aside on disk."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


@dataclass(frozen=True, slots=True)
class _Writer:
    write: Callable[[Snapshot], None]


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a symbol such as `=CMD()`; after an apostrophe it is text."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def json_row(snapshot: Snapshot) -> dict[str, Any]:
    """The record that MQTT and the web page carry, with the fit's log-likelihood."""
    fit = snapshot.fit
    return {
        **snapshot_record(snapshot),
        "log_likelihood": plain(fit.log_likelihood) if fit else None,
        "schema_version": SCHEMA_VERSION,
    }


@contextlib.contextmanager
def json_rows(path: Path, settings: Settings) -> Iterator[_Writer]:
    with path.open("w", encoding="utf-8") as file:
        yield _Writer(lambda row: print(json.dumps(json_row(row), allow_nan=False), file=file))


@contextlib.contextmanager
def csv_rows(path: Path, settings: Settings) -> Iterator[_Writer]:
    def write(snapshot: Snapshot) -> None:
        row = flat_row(snapshot)
        row["time_utc"] = f"{np.datetime64(snapshot.time, 'ns')}Z"
        for name in ("symbol", "types"):
            row[name] = spreadsheet_text(row[name])
        for name in ("bursting", "baseline_drift"):
            if name in row:
                row[name] = "true" if row[name] else "false"
        table.writerow(row)

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.DictWriter(file, dict.fromkeys(columns(settings)).keys())
        table.writeheader()
        yield _Writer(write)


def row_frame(rows: Sequence[Mapping[str, Any]], kinds: Mapping[str, ColumnType]) -> "pl.DataFrame":
    """What `flat_row` gave, under these columns."""
    import polars as pl

    types: dict[str, pl.DataType] = {
        "text": pl.String(),
        "integer": pl.Int64(),
        "number": pl.Float64(),
        "boolean": pl.Boolean(),
        "time": pl.Datetime("ns", "UTC"),
    }
    values = {name: [row.get(name) for row in rows] for name in kinds}
    values["symbol"] = [row["symbol"].encode(errors="backslashreplace").decode() for row in rows]
    return pl.DataFrame(values, {name: types[kind] for name, kind in kinds.items()})


@contextlib.contextmanager
def parquet_rows(path: Path, settings: Settings) -> Iterator[_Writer]:
    # polars cannot append to a Parquet file, so parts are written beside it and joined at the end.
    import polars as pl

    schema = columns(settings)
    part_rows = max(PARQUET_PART_CELLS // len(schema), 1)
    rows: list[dict[str, Any]] = []
    parts: list[Path] = []

    def set_aside() -> None:
        parts.append(Path(folder, str(len(parts))))
        row_frame(rows, schema).write_parquet(parts[-1], compression="lz4")
        rows.clear()

    def write(snapshot: Snapshot) -> None:
        rows.append(flat_row(snapshot))
        if len(rows) == part_rows:
            with as_os_error():
                set_aside()

    with tempfile.TemporaryDirectory(prefix=f"{path.name}.", dir=path.parent) as folder:
        yield _Writer(write)
        with as_os_error():
            set_aside()
            joined = pl.scan_parquet(parts, glob=False, hive_partitioning=False)
            joined.sink_parquet(path, row_group_size=part_rows * 4)


@contextlib.contextmanager
def as_os_error() -> Iterator[None]:
    """polars reports a full disk as an error of its own."""
    from polars.exceptions import ComputeError

    try:
        yield
    except ComputeError as error:
        raise OSError(f"cannot write Parquet: {str(error).splitlines()[0]}") from error
