"""Files with a row for each tick or event, as CSV, JSON Lines or Parquet."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tickhawk.adapters.output import whole_file
from tickhawk.adapters.rows.writers import as_os_error, spreadsheet_text
from tickhawk.engine.errors import InputError
from tickhawk.engine.inference.attribution import Background
from tickhawk.engine.ticks import Kind, Side, TickBatch

_SUFFIXES = (".csv", ".jsonl", ".parquet")
_ROWS_AT_ONCE = 500_000


@contextlib.contextmanager
def open_table(path: str) -> Iterator[Callable[[pl.DataFrame], None]]:
    """A function that writes one table, in the format of the suffix; `-` is CSV on stdout."""
    if path == "-":
        yield _print_csv
        return
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"cannot write {path}: the name must end in one of {', '.join(_SUFFIXES)}")

    def write(table: pl.DataFrame) -> None:
        with as_os_error(), partial.open("wb") as file:
            if suffix == ".csv":
                _for_spreadsheets(table).write_csv(file)
            elif suffix == ".jsonl":
                table.write_ndjson(file)
            else:
                table.write_parquet(file)

    with whole_file(path) as partial:
        yield write


def tick_table(ticks: TickBatch) -> pl.DataFrame:
    """time (epoch ns), symbol, kind, and side where there are sides: `replay` needs no options."""
    symbol = np.zeros(len(ticks), np.uint8) if ticks.symbol is None else ticks.symbol
    columns = {
        "time": pl.Series(ticks.time),
        "symbol": _words(ticks.symbols, symbol),
        "kind": _words([kind.name.lower() for kind in Kind], ticks.kind),
    }
    if ticks.side.any():
        sides = [side.name.lower() if side else None for side in Side]
        columns["side"] = pl.Series(sides).gather(ticks.side)
    return pl.DataFrame(columns)


def background_table(found: Mapping[str, Background]) -> pl.DataFrame:
    """time (epoch ns), symbol, type and background; one symbol after another."""
    return pl.concat(
        pl.DataFrame(
            {
                "time": events.time,
                "symbol": _words([name], np.zeros(len(events.time), np.uint8)),
                "type": _words(events.types, events.type),
                "background": events.probability,
            }
        )
        for name, events in found.items()
    )


def _words(words: Sequence[str], codes: Any) -> pl.Series:
    encodable = [word.encode(errors="backslashreplace").decode() for word in words]
    return pl.Series(encodable, dtype=pl.String).gather(codes)


def _for_spreadsheets(table: pl.DataFrame) -> pl.DataFrame:
    for name in {"symbol", "type"} & set(table.columns):
        changed = {text: spreadsheet_text(text) for text in table[name].unique()}
        if any(text != shown for text, shown in changed.items()):
            table = table.with_columns(pl.col(name).replace(changed))
    return table


def _print_csv(table: pl.DataFrame) -> None:
    table = _for_spreadsheets(table)
    for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        sys.stdout.write(table.slice(first, _ROWS_AT_ONCE).write_csv(include_header=not first))
