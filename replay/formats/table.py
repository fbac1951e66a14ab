"""Any table with a column of times; a bare list of times is a table of one column."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Kind, Side, TickBatch
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.input_file import HEAD_BYTES
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import explained_time_field, holds_clocks
from tickhawk.replay.tables.columns import KIND_WORDS, SIDE_WORDS, SNAPSHOT, Columns
from tickhawk.replay.tables.fields import TRUTHS, Number, Symbols, Words, word_of
from tickhawk.replay.tables.table import Field, Table, batch_of, table_of
from tickhawk.replay.tables.times import DAY


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Contents:
    table = table_of(source)
    columns = Columns(table)
    if not table.sample and len(source.head) < HEAD_BYTES:
        source.note("it has a header and no rows")
        return Contents((), carries_trades=False)
    time, how = explained_time_field(table, columns["time"], columns.get("date"))
    fields: dict[str, Field] = {"time": time}
    said = [f"time from {table.label(columns['time'])} ({how})"]
    if "symbol" in columns:
        fields["symbol"] = symbols = Symbols(columns["symbol"])
    if "kind" in columns:
        fields["kind"] = Words(columns["kind"], KIND_WORDS, "expected trade, add, cancel or quote")
    if side := _side_field(table, columns):
        fields["side"] = side
    for role in columns.keys() & {"price", "size"}:
        fields[role] = Number(columns[role], table.decimal_comma)
    roles = {"maker": "side, inverted,", "taker": "side"}
    said += [
        f"{roles.get(role, role)} from {table.label(columns[role])}"
        for role in ("symbol", "kind", "side", "maker", "taker", "price", "size")
        if role in columns
    ]
    names = symbols.names if "symbol" in columns else source.symbol()
    if isinstance(names, str) and not source.options.symbol:
        said.append(f"symbol {names!r} from the file's name")
    quotes = columns.keys() >= {"bid", "ask"} and "kind" not in columns
    if quotes:
        said.append(
            "rows with no price are quotes" if "price" in columns else "every row is a quote"
        )
    source.note("; ".join(said))
    trades = None if "kind" in columns or (quotes and "price" in columns) else not quotes
    items = _items(table, fields, names, quotes=quotes)
    if holds_clocks(table, columns["time"]) and "date" not in columns:
        items = _through_midnight(items, source)
    return Contents(items, trades)


def _side_field(table: Table, columns: Columns) -> Words | None:
    for role, sides in (("maker", (Side.BUY, Side.SELL)), ("taker", (Side.SELL, Side.BUY))):
        if role in columns:
            codes = {word: sides[truth] for word, truth in TRUTHS.items()} | {"": Side.UNKNOWN}
            return Words(columns[role], codes, "expected true or false")
    if "side" not in columns:
        return None
    column = columns["side"]
    if given := table.source.options.side_values:
        codes = {word: side for word, side in SIDE_WORDS.items() if not side}
        codes |= {word_of(given[0]): Side.BUY, word_of(given[1]): Side.SELL}
        return Words(column, codes, f"expected {given[0]} or {given[1]}")
    if set(map(word_of, set(table.values(column)))) == {"0", "1"}:
        raise table.source.error(
            f"{table.label(column)} holds 0 and 1, and vendors differ on which is a buy; "
            "say so with --side-values 1,0 or --side-values 0,1 (buy first)"
        )
    return Words(column, SIDE_WORDS, "expected buy or sell, or the words of --side-values")


def _items(
    table: Table, fields: dict[str, Field], symbols: str | list[str], *, quotes: bool
) -> Iterator[Item]:
    for rows in table.rows(**fields):
        if isinstance(rows, Dropped):
            yield rows
            continue
        if quotes:
            traded = rows["price"] > 0 if "price" in rows else False
            rows["kind"] = np.where(traded, Kind.TRADE, Kind.QUOTE)
        batch = batch_of(rows, symbols)
        if "kind" in fields and (stated := batch.kind == SNAPSHOT).any():
            yield from (
                Dropped("snapshot", len(b), b.symbols[0]) for b in batch[stated].by_symbol()
            )
            batch = batch[~stated]
        yield batch


def _through_midnight(items: Iterator[Item], source: Source) -> Iterator[Item]:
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
            source.note("the times of day run past midnight, into the next day")
        yield replace(item, time=item.time + turns * DAY)
