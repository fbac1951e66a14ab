"""Tardis' trades, quotes and incremental_book_L2, timed by the venue's clock."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.ticks import BOOK, Dropped, Item, Kind, Outage, Side
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import time_field
from tickhawk.replay.tables.fields import TRUTHS, Number, Symbols, Words
from tickhawk.replay.tables.table import Field, Rows, Table, batch_of, batches_of, table_of
from tickhawk.replay.tops import Quotes, book_fields, with_book

_AGGRESSORS = {"buy": Side.BUY, "sell": Side.SELL, "unknown": Side.UNKNOWN, "": Side.UNKNOWN}
_BOOK_SIDES = {"bid": Side.BUY, "ask": Side.SELL}
_TOP = dict(zip(BOOK, ("bid_price", "ask_price", "bid_amount", "ask_amount"), strict=True))
_LEVEL = ("symbol", "side", "price")


def recognises(source: Source) -> bool:
    table = source.table
    if table is None or not table.has("symbol", "timestamp") or not _dataset(table):
        return False
    return table.has("exchange", "local_timestamp") or table.has("is_snapshot")


def read(source: Source) -> Contents:
    table = table_of(source)
    dataset = _dataset(table)
    if dataset is None:
        raise source.error("its columns are not those of Tardis' trades, quotes or book changes")
    source.note(f"Tardis {dataset}")
    if table.has("exchange") and len(venues := set(table.values(table.column("exchange")))) > 1:
        source.note(f"a symbol's ticks from all {len(venues)} exchanges are taken as one stream")
    if not table.sample:
        return Contents((), carries_trades=False)
    symbols = Symbols(table.column("symbol"))
    fields: dict[str, Field] = {
        "time": time_field(table, table.column(source.options.time_column or "timestamp")),
        "symbol": symbols,
    }
    if dataset == "quotes":
        fields |= book_fields(table, {name: table.column(title) for name, title in _TOP.items()})
        quotes = Quotes(source).batches(table.rows(**fields), symbols.names)
        return Contents(quotes, carries_trades=False)
    levels = dataset != "trades"
    fields["side"] = Words(table.column("side"), _BOOK_SIDES if levels else _AGGRESSORS)
    fields["price"] = Number(table.column("price"), table.decimal_comma, required=levels)
    fields["size"] = Number(table.column("amount"), table.decimal_comma, required=levels)
    if levels:
        fields["snapshot"] = Words(table.column("is_snapshot"), TRUTHS, "expected true or false")
        source.note("a level that shrinks counts as a cancel, though it may have been a fill")
        return Contents(
            _book_changes(table.rows(**fields), symbols.names, source), carries_trades=False
        )
    return Contents(batches_of(table.rows(**fields), symbols.names), carries_trades=True)


def _dataset(table: Table) -> str | None:
    if table.has("side", "price", "amount"):
        return "incremental_book_L2" if table.has("is_snapshot") else "trades"
    return "quotes" if table.has(*_TOP.values()) else None


def _book_changes(
    blocks: Iterator[Rows | Dropped], names: list[str], source: Source
) -> Iterator[Item]:
    """Rows give a level's new total; against the total before, each is an add or a cancel."""
    book, top = _Book(), _Top() if source.options.book else None
    begun: set[int] = set()
    seen: set[int] = set()
    for rows in blocks:
        if isinstance(rows, Dropped):
            yield rows
            continue
        # Until a symbol's first snapshot, the totals before its updates are not known.
        if (early := _before_snapshot(rows, begun)).any():
            seen.update(np.unique(rows["symbol"][early]).tolist())
            parts = batch_of(rows, names)[early].by_symbol()
            yield from (Dropped("snapshot", len(part), part.symbols[0]) for part in parts)
            rows = {name: values[~early] for name, values in rows.items()}
            if early.all():
                continue
        changes = book.apply(pl.DataFrame(rows))
        # Tardis takes a new snapshot when it has lost its connection.
        resyncs = changes.filter("restart", pl.col("before").is_not_null())
        for symbol, start, end in resyncs.select("symbol", "before", "time").iter_rows():
            yield Outage((names[symbol],), start, end)
        change, stated = changes["change"].to_numpy(), rows["snapshot"] == 1
        kind = np.where(change > 0, Kind.ADD, Kind.CANCEL)
        batch = batch_of(rows | {"size": np.abs(change)}, names, kind)
        if top:
            batch = with_book(batch, top.follow(rows, changes["restart"].to_numpy(), len(names)))
        for reason, which in (("snapshot", stated), ("unchanged", ~stated & (change == 0))):
            if which.any():
                yield from (Dropped(reason, len(p), p.symbols[0]) for p in batch[which].by_symbol())
        yield batch[~stated & (change != 0)]
    if waiting := [names[code] for code in sorted(seen - begun)]:
        source.warn(
            f"{', '.join(waiting[:5])} has no snapshot, without which an update cannot be told to "
            "be an add or a cancel; --kind-values '*=quote' reads the updates as quotes"
        )


def _before_snapshot(rows: Rows, begun: set[int]) -> Mask:
    """Which rows precede their symbol's first snapshot. `begun` gains those that have had it."""
    early = np.zeros(len(rows["symbol"]), bool)
    for code in set(np.flatnonzero(np.bincount(rows["symbol"])).tolist()) - begun:
        own = rows["symbol"] == code
        seen = np.logical_or.accumulate(own & (rows["snapshot"] == 1))
        early |= own & ~seen
        begun.update([code] if seen[-1] else [])
    return early


class _Top:
    def __init__(self) -> None:
        from tickhawk.replay.books.levels import Levels

        self._levels = Levels()

    def follow(self, rows: Rows, restarts: Mask, symbols: int) -> Floats:
        from tickhawk.replay.books.changes import CHANGE, CLEAR, SET

        changes = np.empty(len(restarts), CHANGE)
        changes["row"], changes["book"] = np.arange(len(changes)), rows["symbol"]
        changes["how"] = np.where(restarts, SET | CLEAR, SET)
        for name in ("side", "price", "size"):
            changes[name] = rows[name]
        return self._levels.follow(changes, rows["symbol"], np.arange(symbols))


class _Book:
    """Each symbol's levels and last row, carried from block to block."""

    def __init__(self) -> None:
        self._carried: pl.DataFrame | None = None

    def apply(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each row's `change` of size, the time `before` it, and whether it is a `restart`."""
        both = rows if self._carried is None else pl.concat([self._carried, rows])
        stated, size = pl.col("snapshot") == 1, pl.col("size")
        new = pl.int_range(pl.len()) >= len(both) - len(rows)
        both = both.with_columns(
            restart=new & stated & ~stated.shift(fill_value=False).over("symbol"),
            before=pl.col("time").shift().over("symbol"),
        ).with_columns(era=pl.col("restart").cum_sum().over("symbol"))
        both = both.with_columns(change=size - size.shift(fill_value=0).over("era", *_LEVEL))
        self._carried = (
            both.filter(pl.col("era") == pl.col("era").max().over("symbol"))
            .unique(_LEVEL, keep="last", maintain_order=True)
            .filter((size > 0) | pl.col("symbol").is_last_distinct())
            .select(rows.columns)
        )
        return both.tail(len(rows))
