"""LOBSTER's orderbook file, which holds the book after each message, line for line.

Each level is an ask price, its size, a bid price and its size. An empty level has a size of 0.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import BOOK, Kind, Side, TickBatch
from tickhawk.replay.inputs import sources_of
from tickhawk.replay.source import Source
from tickhawk.replay.tables.table import table_of
from tickhawk.replay.tops import Quotes, book_fields

PRICE_UNITS = 10_000

_COLUMNS = {"ask": 0, "ask_size": 1, "bid": 2, "bid_size": 3}


def twin_of(name: str) -> str:
    """The orderbook file's name, from the message file's."""
    return "_orderbook_".join(name.rsplit("_message_", 1))


class OrderBook:
    """Read beside the messages. Where the two do not fit, the ticks go on without a book."""

    def __init__(self, messages: Source, twin: Source) -> None:
        self._messages, self._twin = messages, twin
        self._blocks = self._read()
        self._numbers: Ints = np.zeros(0, np.int64)
        self._tops: Floats = np.zeros((len(BOOK), 0))
        self._fits = True

    @classmethod
    def beside(cls, messages: Source) -> Self | None:
        """The twin that was given, or else the one in the same folder or zip."""
        twin, name = messages.twin, twin_of(messages.name)
        if not twin and "_message_" in messages.file_name:
            try:
                twin = next(sources_of(name, messages.options))
            except InputError:
                messages.note(f"it has no book, as {twin_of(messages.file_name)} is not beside it")
        return cls(messages, twin) if twin else None

    def add(self, batch: TickBatch, numbers: Ints, ordinary: Mask) -> TickBatch:
        """The batch with the book of each of these lines. Halts and auctions are not `ordinary`."""
        while self._fits and not (self._numbers[-1:] >= numbers[-1]).any():
            if block := next(self._blocks, None):
                self._numbers = np.concatenate([self._numbers, block[0]])
                self._tops = np.hstack([self._tops, block[1]])
            else:
                self._give_up("has fewer rows")
        if not len(self._numbers):
            return batch
        at = self._numbers.searchsorted(numbers).clip(max=len(self._numbers) - 1)
        tops = np.where(self._numbers[at] == numbers, self._tops[:, at], np.nan)
        self._numbers, self._tops = self._numbers[at[-1] + 1 :], self._tops[:, at[-1] + 1 :]
        # A new order stands in the book that follows it, at the top or behind it.
        beyond = np.where(batch.side == Side.BUY, batch.price > tops[0], batch.price < tops[1])
        if (wrong := beyond & ordinary & (batch.kind == Kind.ADD)).sum() > len(batch) // 1000:
            self._give_up(f"does not show the order of line {numbers[wrong.argmax()]:,}")
            self._numbers = self._numbers[:0]
            return batch
        return Quotes(self._messages).add(batch, dict(zip(BOOK, tops, strict=True)))

    def finish(self) -> None:
        whole = self._fits and not self._messages.rejected
        if whole and (len(self._numbers) or next(self._blocks, None)):
            self._give_up("has more rows")
        for note in self._twin.notes:
            self._messages.note(type(note)(f"{self._twin.file_name}: {note}"))
        self._twin.forget()

    def _give_up(self, fault: str) -> None:
        if self._fits:
            self._messages.warn(
                f"{self._twin.file_name} {fault}, so the book is missing or may be wrong; "
                "the two files must match line for line"
            )
        self._fits = False

    def _read(self) -> Iterator[tuple[Ints, Floats]]:
        try:
            table = table_of(self._twin)
            if table.width < len(BOOK):
                raise self._twin.error(f"it has {table.width} columns, and a level takes 4")
            for rows in table.rows(True, **book_fields(table, _COLUMNS)):
                if isinstance(rows, dict):
                    tops = np.array([rows[name] for name in BOOK])
                    tops[:2] /= PRICE_UNITS
                    yield rows["number"] - bool(table.titles), tops
        except InputError as error:
            self._give_up(f"cannot be read ({error})")
