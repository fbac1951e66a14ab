"""Ticks that are in memory already, as sources that are read like files."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import ITEMS, Item, TickBatch
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.source import Source
from tickhawk.replay.tables.frame import Frame
from tickhawk.replay.tables.table import Table


@dataclass(frozen=True, slots=True, eq=False)
class Held:
    """A table; ready items; or bare times, by the name of their event type."""

    data: pl.DataFrame | list[Item] | Mapping[str, Any]

    @property
    def zone(self) -> str | None:
        """The one time zone that its own times are in, if they name one."""
        columns = self.data.values() if isinstance(self.data, Mapping) else self.data
        kinds = [getattr(column, "dtype", None) for column in columns]
        zones = {getattr(kind, "time_zone", None) or getattr(kind, "tz", None) for kind in kinds}
        zones.discard(None)
        return str(zones.pop()) if len(zones) == 1 else None


class HeldSource(Source):
    """Formats see a binary file that holds the table."""

    is_file = False

    def __init__(self, held: Held, options: ReadOptions) -> None:
        self._data = held.data
        name = "the data frame" if isinstance(held.data, pl.DataFrame) else "the data"
        super().__init__(name, lambda: iter([b"ARROW1\0\0"]), options, size=1, file_name="ticks")

    @cached_property
    def table(self) -> Table | None:
        frame = self._data
        if not isinstance(frame, pl.DataFrame):
            return None

        frame = frame.with_columns(pl.selectors.duration().dt.total_nanoseconds() / 1e9)

        def rows(columns: list[int] | None, start: int, length: int) -> pl.DataFrame:
            return (frame if columns is None else frame[:, columns]).slice(start, length)

        # pandas numbers the columns that have no titles.
        titled = not all(title.isdecimal() for title in frame.columns)
        return Frame(self, rows, frame.height, titled=titled, first=0)

    @property
    def items(self) -> Iterable[Item] | None:
        """Unless it is a table, which a format has to read."""
        from tickhawk.replay.arrays import ticks_of

        if isinstance(self._data, pl.DataFrame):
            return None if self._data.height else ()
        items = [ticks_of(self._data, self)] if isinstance(self._data, Mapping) else self._data
        return [item for item in items if not isinstance(item, TickBatch) or len(item)]


def items_of(values: Iterable[Any]) -> list[Item]:
    for at, item in enumerate(items := list(values)):
        if not isinstance(item, Item):
            raise InputError(f"data[{at}] is of type {type(item).__name__}; expected {ITEMS}")
    return items


def frame_of(data: Any) -> pl.DataFrame | None:
    """A pandas, polars or Arrow table, or a numpy array of records; `None` for anything else."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.Series):
        bare = data.dtype.kind in "Mm" or _only_numbers_rows(data.index)
        return None if bare else _from_pandas(data.to_frame(data.name or "value"))
    if pandas and isinstance(data, pandas.DataFrame):
        return _from_pandas(data)
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if isinstance(data, pl.DataFrame):
        return data
    is_arrow = hasattr(data, "__arrow_c_stream__") and not hasattr(data, "dtype")
    has_fields = getattr(getattr(data, "dtype", None), "names", None)
    return pl.DataFrame(data) if is_arrow or has_fields else None


def _only_numbers_rows(index: Any) -> bool:
    """Whether it is what pandas gives to rows by itself, and not, say, times since 1970."""
    return index.name is None and index.dtype.kind in "iu" and not (index > 10**9).any()


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, since polars would need pyarrow for most of them."""
    columns = [
        ("_".join(map(str, title)) if isinstance(title, tuple) else str(title), column)
        for title, column in frame.items()
    ]
    titles = [title for title, _ in columns]
    if twice := next((title for title in titles if titles.count(title) > 1), None):
        raise InputError(f"the data frame has several columns named {twice!r}")
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        title = str(index.name or ("time" if index.dtype.kind in "Mmfiu" else "index"))
        if title == "time" and not index.name and title in titles:
            title = "index"
        if title not in titles and not _only_numbers_rows(index):
            columns.insert(0, (title, index))
            titles.append(title)
    return pl.DataFrame([_series(title, column) for title, column in columns])


def _series(title: str, column: Any) -> pl.Series:
    kind = column.dtype
    if zone := getattr(kind, "tz", None):
        series = pl.Series(title, column.to_numpy("datetime64[ns]")).dt.replace_time_zone("UTC")
        return series.dt.convert_time_zone(getattr(zone, "key", None) or "UTC")
    if type(kind).__module__.startswith("numpy") and kind.kind in "biufMm":
        values = column.to_numpy()
        return pl.Series(title, values.astype(f"{kind.kind}8[ns]") if kind.kind in "Mm" else values)
    codes, distinct = column.factorize()
    words = pl.Series(title, [*map(str, distinct), None], pl.String)
    return words.gather(codes % len(words))
