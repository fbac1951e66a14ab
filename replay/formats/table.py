"""Any table with a column of times; a bare list of times is a table of one column."""

from collections.abc import Iterator

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Kind, Side
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import explained_time_field
from tickhawk.replay.tables.columns import KIND_WORDS, SIDE_WORDS, SNAPSHOT, Columns
from tickhawk.replay.tables.fields import TRUTHS, Number, Symbols, Words, word_of
from tickhawk.replay.tables.table import Field, Table, batch_of, table_of


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Contents:
    table = table_of(source)
    if not table.sample:
        source.note("it has no rows")
        return Contents((), carries_trades=False)
    columns = Columns(table)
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
    return Contents(_items(table, fields, names, quotes=quotes), trades)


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
    if {word_of(value) for value in table.values(column)} == {"0", "1"}:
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
