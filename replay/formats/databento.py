"""Databento's records as a table: its CSV or JSON, or the same columns in Parquet."""

import itertools
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Mask
from tickhawk.engine.ticks import BOOK, Dropped, Item
from tickhawk.replay.books.databento_records import (
    ACTIONS,
    MBO,
    NO_PRICE,
    PRICE_UNITS,
    QUOTED_RECORD,
    RECORD,
    SIDES,
    Records,
    no_ticks,
)
from tickhawk.replay.compression import CutOff
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.origin import Origin
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import numbers_in, time_field
from tickhawk.replay.tables.fields import Integer, Number, Symbols, Words
from tickhawk.replay.tables.table import Field, Rows, Table, table_of
from tickhawk.replay.tops import book_fields

_CHUNK_RECORDS = 50_000
_TOP = dict(zip(BOOK, ("bid_px_00", "ask_px_00", "bid_sz_00", "ask_sz_00"), strict=True))
_RANKS = np.zeros(256, np.uint8)
"""The order of the actions that one of a venue's messages becomes."""
_RANKS[list(b"RTFCMAN")] = range(7)


def recognises(source: Source) -> bool:
    table = source.table
    if table is None or not table.has(_header(table, "ts_event")):
        return False
    # Others have borrowed the titles, and fill them with words or numbers of their own.
    lettered = table.has("action", "side") and all(
        table.matches(table.column(name), "[a-z]") or not table.sample
        for name in ("action", "side")
    )
    return lettered or table.has(_header(table, "rtype"))


def read(source: Source) -> Contents:
    table = table_of(source)
    time_column = table.column(_header(table, "ts_event"))
    if not table.has("action"):
        raise no_ticks(source, "bars, samples or reference data")
    if not table.sample:
        return Contents((), carries_trades=False)
    by_order = table.has("order_id")
    source.note(f"Databento records by {'order' if by_order else 'price'}")
    fields: dict[str, Field] = {
        "time": time_field(table, time_column),
        "action": _letters(table, "action", ACTIONS),
        "side": _letters(table, "side", SIDES),
    }
    for name in ("price", "size"):
        if by_order or table.has(name):
            fields[name] = Number(table.column(name), table.decimal_comma)
    for name in ("rtype", "publisher_id", "flags", "sequence"):
        if table.has(title := _header(table, name)):
            fields[name] = Integer(table.column(title))
    if by_order:
        fields["order_id"] = _OrderIds(table.column("order_id"))
    if table.has("ts_recv"):
        fields["received"] = time_field(table, table.column("ts_recv"))
    if table.has(*_TOP.values()):
        fields |= book_fields(table, {name: table.column(title) for name, title in _TOP.items()})
    return Contents(_items(table, fields))


class _OrderIds(Integer):
    """Unsigned, so half of them do not fit an int64 as they stand."""

    def __init__(self, column: int) -> None:
        self.types = {column: pl.UInt64()}

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        ids = columns[0].cast(pl.UInt64, strict=False)
        return super().parse(*columns) if ids.has_nulls() else (ids.to_numpy().view(np.int64), None)


def _header(table: Table, name: str) -> str:
    """JSON nests the fields that every record starts with."""
    return f"hd.{name}" if table.has(f"hd.{name}") else name


def _letters(table: Table, name: str, letters: bytes) -> Words:
    codes = {chr(letter).lower(): letter for letter in letters}
    return Words(table.column(name), codes, f"expected one of {', '.join(letters.decode())}")


def _items(table: Table, fields: dict[str, Field]) -> Iterator[Item]:
    from tickhawk.replay.books.databento import Books

    source, books = table.source, Books(table.source)
    named = table.has("symbol") and table.values(table.column("symbol"))
    column = "symbol" if named else _header(table, "instrument_id")
    if table.has(column) and (named or not source.options.symbol):
        fields["symbol"] = symbols = Symbols(table.column(column))
        names = symbols.names
        if not named:
            source.note("it names no symbols, so instruments go by their ids")
    else:
        names = [source.symbol()]
    # Unless they were asked for as decimals, prices count billionths.
    prices = numbers_in(table, table.column("price")) if table.has("price") else []
    prices = sorted(abs(price) for price in prices if abs(price) < NO_PRICE / 2)
    scale = PRICE_UNITS if prices and prices[len(prices) // 2] >= 10**6 else 1

    dtype = QUOTED_RECORD if "bid" in fields else RECORD

    def prices_of(counts: Any) -> NDArray[Any]:
        return np.where(counts < NO_PRICE / 2, counts / scale, np.nan)

    def records_of(rows: Rows) -> Records:
        records = np.zeros(len(rows["time"]), dtype)
        if "bid" in rows:
            bid, ask, *sizes = (rows[name] for name in BOOK)
            records["top"] = np.column_stack(
                [prices_of(bid), prices_of(ask), *np.nan_to_num(sizes)]
            )
        for name in ("time", "order_id", "action", "side", "flags", "sequence"):
            records[name] = rows.get(name, 0)
        records["received"] = rows.get("received", rows["time"])
        records["rtype"] = rows.get("rtype", MBO if "order_id" in rows else 0)
        records["price"] = prices_of(rows.get("price", np.nan))
        records["size"] = np.clip(np.nan_to_num(rows.get("size", 0)), 0, 2**32 - 1)
        keys = (np.zeros(len(records), np.int64) + rows.get("symbol", 0)) << 16
        keys |= rows.get("publisher_id", 0) & 0xFFFF
        distinct, inverse = np.unique(keys, return_inverse=True)
        codes = [books.code(names[key >> 16], key & 0xFFFF) for key in distinct.tolist()]
        records["book"] = np.array(codes)[inverse]
        return records

    blocks: Iterator[Records | Dropped]
    blocks = (r if isinstance(r, Dropped) else records_of(r) for r in table.rows(**fields))
    trades_only = set(table.values(table.column("action"))) == {"T"}
    if source.options.order == "time" and not trades_only:
        blocks = _as_received(blocks, dtype, source)
    played = ([block] if isinstance(block, Dropped) else books.play(block) for block in blocks)
    yield from books.flushing(itertools.chain.from_iterable(played))


def _as_received(
    blocks: Iterator[Records | Dropped], dtype: np.dtype[Any], source: Origin
) -> Iterator[Records | Dropped]:
    """The records in the vendor's order, on which their meaning depends.

    They wait on disk until that order is certain. Only a rearranged file has to fit in memory.
    """
    in_order, newest, cut = True, 0, None
    with tempfile.TemporaryFile() as spill:
        try:
            for block in blocks:
                if isinstance(block, Dropped):
                    yield block
                    continue
                in_order &= bool((np.diff(block["received"], prepend=newest) >= 0).all())
                newest = block["received"][-1]
                spill.write(block.data)
        except CutOff as error:
            cut = error
        spill.seek(0)
        if in_order:
            while len(records := np.fromfile(spill, dtype, _CHUNK_RECORDS)):
                yield records
        else:
            source.note("the rows are not in the order of receipt, and were sorted")
            records = np.fromfile(spill, dtype)
            rank = _RANKS[records["action"]]
            order = np.lexsort(
                (rank, records["sequence"], records["time"], rank > 0, records["received"])
            )
            for start in range(0, len(order), _CHUNK_RECORDS):
                yield records[order[start : start + _CHUNK_RECORDS]]
    if cut:
        raise cut
