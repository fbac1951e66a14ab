"""One stream's ticks, with their prices and book, as ticks that `EventTypes` can look up."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Ints, fields_of, fill_fields
from tickhawk.engine.events import quotes
from tickhawk.engine.events.marks import MARK, NO_MARKS, Marks
from tickhawk.engine.events.types import event_types
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import AMOUNTS, NEVER, SECOND, TickBatch

_NO_TICKS = TickBatch.of("", [])


class Translated(NamedTuple):
    time: Ints
    kind: Codes
    side: Codes
    row: Ints
    """Of the tick whose coming gave each."""
    marks: Marks
    heads: quotes.Records
    """The translator's head as each was given, for `counts_in`."""


def counts_in(heads: quotes.Records, row: int = 0) -> Counter[str]:
    """The `quotes.COUNTS` of one head."""
    return Counter(dict(zip(quotes.COUNTS, heads.item(row)[-len(quotes.COUNTS) :], strict=True)))


def may_need_translator(settings: Settings) -> bool:
    return needs_translator(settings) or (settings.events == "book" and settings.quote_events)


def needs_translator(settings: Settings, batch: TickBatch | None = None) -> bool:
    """Under `book` it takes a batch with a book to need one, so that orders alone pay nothing."""
    if batch is not None and batch.bid is not None:
        return may_need_translator(settings)
    return settings.context or settings.events == "price"


class Translator:
    """Files and streams both use it. Its output does not depend on how ticks are batched."""

    def __init__(self, settings: Settings, members: tuple[str, ...]) -> None:
        gives = quotes.MOVES if settings.events == "price" else quotes.MARKS_ONLY
        if settings.events == "book" and settings.quote_events:
            gives = quotes.CHANGES
        table = event_types(settings.events, members).table
        self._rules = gives, table, round(settings.lateness * SECOND)
        self._wants_marks = needs_translator(settings)
        self.heads = np.zeros(1, quotes.HEAD)
        self.books = np.zeros(max(len(members), 1), quotes.BOOK)
        self.heads["now"] = self.heads["mark_time"] = -NEVER
        self.books["at"] = self.books["hit_at"] = -NEVER
        self.books["left_at"], self.heads["mark_type"] = NEVER, -1
        self._forget()

    def take(self, batch: TickBatch, kind: Codes, *, end: bool = False) -> Translated:
        """`kind` is the batch's, as the stream's table numbers it."""
        amounts = np.empty((len(AMOUNTS), len(batch)))
        for row, name in enumerate(AMOUNTS):
            column = getattr(batch, name)
            amounts[row] = math.nan if column is None else column
        room = 2 * (len(batch) + len(self.books))
        time, rows, counts = (
            np.empty(room, np.int64),
            np.empty(room, np.int64),
            np.zeros(3, np.int64),
        )
        kinds, sides = np.empty(room, np.uint8), np.empty(room, np.uint8)
        marks = np.empty(len(batch) + len(self.books) + 2, MARK) if self._wants_marks else NO_MARKS
        ticks, heads = (batch.time, kind, batch.side, amounts), np.empty(room, quotes.HEAD)
        out = time, kinds, sides, rows, marks, counts, heads
        quotes.translate(self.heads, self.books, self._rules, ticks, out, end)
        made, marked, _ = counts.tolist()
        return Translated(
            time[:made], kinds[:made], sides[:made], rows[:made], marks[:marked], heads
        )

    def settle(self, *, forget: bool = False) -> Translated:
        """End the newest instant. Before an outage, `forget` the book, which may change unseen."""
        found = self.take(_NO_TICKS, _NO_TICKS.kind, end=True)
        if forget:
            self._forget()
        return found

    def _forget(self) -> None:
        for name in ("top", "price", "trade_price", "marked"):
            self.books[name] = math.nan
        self.books["taken"] = 0.0

    @property
    def held(self) -> int:
        """Ticks that wait for their instant to end."""
        return int(self.books["held"].sum())

    def save(self) -> dict[str, Any]:
        return fields_of(self.heads) | fields_of(self.books)

    def load(self, saved: Mapping[str, Any]) -> None:
        fill_fields(self.heads, saved)
        fill_fields(self.books, saved)
        if not 0 <= self.heads["mark_member"][0] < len(self.books):
            raise ValueError("a mark belongs to no symbol of this stream")
