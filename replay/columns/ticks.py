"""A table's rows as ticks, by its layout. What the sample suggested is checked on every row."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Mask
from tickhawk.engine.model.display import listed
from tickhawk.engine.ticks import SECOND, Dropped, Item, Kind, Side, TickBatch
from tickhawk.replay.columns import kinds, sides
from tickhawk.replay.columns.book import TableBook
from tickhawk.replay.columns.clock import subsecond_unit
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.origin import Origin
from tickhawk.replay.tables.clocks import explained_time_field, holds_clocks
from tickhawk.replay.tables.fields import Integer, Number, Symbols, Words, any_of, encode, word_of
from tickhawk.replay.tables.table import Field, Rows, Types, batch_of, is_empty, shorten
from tickhawk.replay.tables.times import DAY

_OPPOSITE = np.array([Side.UNKNOWN, Side.SELL, Side.BUY], np.uint8)
_SIDE_SHIFT = 3
"""A code of the column of kinds has the side that its words name above the kind."""
_MOST_LISTED = 8


class Ticks:
    """Iterate once. Making it says, in a note, how the table is read."""

    def __init__(self, layout: Layout) -> None:
        self._layout, table = layout, layout.table
        date = layout["date"].index if "date" in layout else None
        time, how = explained_time_field(table, layout["time"].index, date)
        self._fields: dict[str, Field] = {"time": time}
        self._names: str | list[str]
        if "subsecond" in layout:
            self._fields["subsecond"] = _Subsecond(layout["subsecond"])
        if "symbol" in layout:
            parts = (column.index for column in (layout["symbol"], *layout.suffixes))
            self._fields["symbol"] = symbols = Symbols(*parts)
            self._names = symbols.names
        else:
            self._names = layout.origin.symbol()
        if "kind" in layout:
            self._fields["kind"] = _Kinds(layout)
        if found := sides.side_codes(layout):
            self._fields["side"] = _Sides(*found)
        for role in layout.keys() & {"price", "size"}:
            self._fields[role] = Number(layout[role].index, table.decimal_comma)
        self._book = TableBook(layout)
        self._fields |= self._book.fields
        self._watches = {f"watch {column.index}": _Watch(column) for column in layout.watched}
        self._unpriced = self._trades = 0
        layout.origin.note(self._summary(how))

    @property
    def carries_trades(self) -> bool | None:
        kind = None if "kind" in self._layout else self._layout.kind
        return None if kind is None else kind == Kind.TRADE

    def __iter__(self) -> Iterator[Item]:
        layout = self._layout
        if holds_clocks(layout.table, layout["time"].index) and "date" not in layout:
            return _through_midnight(self._items(), layout.origin)
        return self._items()

    def _summary(self, how: str) -> str:
        layout = self._layout
        said = [f"time from {layout['time'].label} ({how})"]
        roles = {
            "subsecond": "fractions of a second",
            "symbol": "symbol",
            "kind": "kind",
            "side": "side, inverted," if sides.is_makers(layout) else "side",
            "maker": "side, inverted,",
            "taker": "side",
            "price": "price",
            "size": "size, and by its sign the side," if layout.signed_sizes else "size",
            "bid": "bid",
            "ask": "ask",
        }
        said += [
            f"{what} from {layout[role].label}" for role, what in roles.items() if role in layout
        ]
        said += [f"the symbol's suffix from {column.label}" for column in layout.suffixes]
        if isinstance(self._names, str) and not layout.options.symbol and layout.origin.is_file:
            said.append(f"symbol {self._names!r} from the file's name")
        if "kind" not in layout and layout.kind is None:
            said.append("rows with no price, or a size of 0, are quotes")
        elif "kind" not in layout and layout.table.width > 1:
            kind = next(word for word, code in kinds.MEANINGS.items() if code == layout.kind)
            said.append(f"every row is {'an' if kind == 'add' else 'a'} {kind}")
        if unused := [column.label for column in layout.free()]:
            said.append(f"not used: {listed(unused, _MOST_LISTED)}")
        return "; ".join(said)

    def _items(self) -> Iterator[Item]:
        for rows in self._layout.table.rows(**self._fields, **self._watches):
            if isinstance(rows, Dropped):
                yield rows
                continue
            for name, watch in self._watches.items():
                watch.check(rows[name], self._layout)
            batch = self._book.add(self._batch(rows), rows)
            if batch.kind.max() >= kinds.SNAPSHOT:
                for reason, code in (("snapshot", kinds.SNAPSHOT), ("filtered", kinds.SKIP)):
                    parts = filter(len, batch[batch.kind == code].by_symbol())
                    yield from (Dropped(reason, len(part), part.symbols[0]) for part in parts)
                batch = batch[batch.kind < kinds.SNAPSHOT]
            self._count_unpriced(batch)
            yield batch
        if 0 < self._unpriced < self._trades and not self._layout.options.kind_values:
            self._layout.origin.warn(
                f"{self._unpriced:,} of {self._trades:,} trades have a price or a size of 0, and "
                "may be cancels or quotes; if a column tells them apart, give --kind-column with "
                "--kind-values"
            )

    def _batch(self, rows: Rows) -> TickBatch:
        layout = self._layout
        if "subsecond" in rows:
            rows["time"] = rows["time"] + rows["subsecond"]
        if "kind" in rows:
            named, rows["kind"] = np.divmod(rows["kind"], 1 << _SIDE_SHIFT)
            rows["side"] = np.where(rows["side"], rows["side"], named) if "side" in rows else named
        elif layout.kind is None:
            traded = rows["price"] > 0
            if "size" in rows and layout["size"].known.any():
                traded &= np.abs(rows["size"]) > 0
            rows["kind"] = np.where(traded, Kind.TRADE, Kind.QUOTE)
        if layout.signed_sizes:
            size, rows["size"] = rows["size"], np.abs(rows["size"])
            rows["side"] = np.select([size > 0, size < 0], [Side.BUY, Side.SELL], Side.UNKNOWN)
        batch = batch_of(rows, self._names, layout.kind)
        if sides.is_makers(layout):
            trades = batch.kind == Kind.TRADE
            return replace(batch, side=np.where(trades, _OPPOSITE[batch.side], batch.side))
        return batch

    def _count_unpriced(self, batch: TickBatch) -> None:
        trades = batch.kind == Kind.TRADE.value
        self._trades += int(np.count_nonzero(trades))
        zeros = [values == 0 for values in (batch.price, batch.size) if values is not None]
        if zeros := [zero for zero in zeros if zero.any()]:
            self._unpriced += int(np.count_nonzero(np.logical_or.reduce(zeros) & trades))


class _Subsecond(Integer):
    def __init__(self, column: Column) -> None:
        super().__init__(column.index)
        self._unit = subsecond_unit(column)

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        counts, missing = super().parse(*columns)
        bad = (counts < 0) | (counts >= SECOND // self._unit)
        return counts * self._unit, any_of(bad if missing is None else bad | missing)

    def problem(self, value: str) -> str:
        return f"expected a fraction of a second, from 0 to {SECOND // self._unit - 1}"


class _Kinds(Words):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout["kind"].index, {})
        self._meaning = kinds.KindWords(layout, layout["kind"])

    def problem(self, value: str) -> str:
        option = f"--kind-values {shlex.quote(shorten(value) + '=...')}"
        return f"say what that means ({kinds.CHOICES}) with {option}"

    def _code(self, word: str) -> int:
        kind = self._meaning(word := word_of(word))
        return kind | sides.side_in(word) << _SIDE_SHIFT if kind >= 0 else -1


class _Sides(Words):
    def __init__(self, column: Column, codes: Mapping[str, int], expected: str) -> None:
        super().__init__(column.index, codes, expected)
        self._column = column

    def problem(self, value: str) -> str:
        if kinds.kind_in(word_of(value)) in (Kind.TRADE, Kind.ADD, Kind.CANCEL):
            return (
                f"the column holds kinds of row, not sides, so give {self._column.option('kind')}"
            )
        return super().problem(value)


class _Watch:
    """An unused column that had one value, or none, in the sample. Others get codes from 1."""

    def __init__(self, column: Column) -> None:
        self.types: Types = {column.index: pl.String()}
        self._column = column
        self._others: dict[str, int] = {}
        self._told = False

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        if self._told:
            return np.zeros(len(columns[0]), np.int32), None
        return encode(columns[0], self._code, np.int32), None

    def problem(self, value: str) -> str:
        raise AssertionError("no value is bad")

    def check(self, codes: NDArray[Any], layout: Layout) -> None:
        """Stop or warn if rows that are sound have another value."""
        if not codes.any():
            return
        column, self._told = self._column, True
        value = list(self._others)[codes[codes > 0][0] - 1]
        seen = f"{column.label} was {column.examples or 'empty'} in the rows that were judged, "
        seen += f"and is {shorten(value)!r} further on"
        kind = f"{column.option('kind')} with --kind-values"
        other_kind = kinds.kind_in(word_of(value)) > Kind.TRADE and not column.is_ticker
        unsettled = layout.wants("kind") and not layout.options.kind_values
        if unsettled and (kinds.names_kinds(column) or other_kind):
            raise layout.origin.error(
                f"{seen}, so the rows may not all be of one kind; give {kind}, or pass over "
                "the column with --kind-column none"
            )
        layout.origin.warn(
            f"{seen}, but is not used; if it tells symbols, sides or kinds of row apart, give "
            f"{column.option('symbol')}, {column.option('side')}, or {kind}"
        )

    def _code(self, value: str) -> int:
        if is_empty(value) or word_of(value) in self._column.words:
            return 0
        return self._others.setdefault(value, len(self._others) + 1)


def _through_midnight(items: Iterator[Item], origin: Origin) -> Iterator[Item]:
    """Times of day that run forward and then fall back by over 12 hours have passed midnight.

    Not so where a new symbol starts, as in a file that is sorted by symbol.
    """
    seen: set[str] = set()
    last, days, forward = None, 0, None
    for item in items:
        if not isinstance(item, TickBatch) or not len(item):
            yield item
            continue
        steps = np.diff(item.time, prepend=item.time[0] if last is None else last)
        last, falls = item.time[-1], steps < -DAY // 2
        if forward is None:
            allowed = max(int(falls.any()), len(item) // 100)
            forward = np.count_nonzero(steps < 0) <= allowed < len(item) - 2
        codes = np.zeros(len(item), np.int32) if item.symbol is None else item.symbol
        turns = np.cumsum(falls & bool(forward)) + days
        for row in np.sort(np.unique(codes, return_index=True)[1]).tolist():
            if falls[row] and item.symbols[codes[row]] not in seen:
                turns[row:] -= turns[row]
            seen.add(item.symbols[codes[row]])
        if days := int(turns[-1]):
            origin.note("the times of day run past midnight, into the next day")
        yield replace(item, time=item.time + turns * DAY)
