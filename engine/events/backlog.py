"""A whole file's ticks on their way through a translator, which needs them in order of time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.events.book_counts import BookCounts
from tickhawk.engine.events.marks import NO_MARKS, Marks
from tickhawk.engine.events.translator import Translator, counts_in, needs_translator
from tickhawk.engine.events.window import Window
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import Kind, TickBatch

_BLOCK = 1 << 15


class Backlog:
    """One stream's ticks since its last outage, with all their columns."""

    def __init__(self, settings: Settings, members: tuple[str, ...]) -> None:
        self._settings, self._translator = settings, Translator(settings, members)
        self._batches: list[TickBatch] = []
        self._marks: list[Marks] = [NO_MARKS]
        self._needed = needs_translator(settings)

    @property
    def is_idle(self) -> bool:
        """Whether single orders have shown that there is nothing to translate."""
        return not self._needed and bool(self._translator.books["has_orders"].all())

    def add(self, batch: TickBatch, kind: Codes) -> None:
        members, own = np.divmod(kind, len(Kind))
        self._translator.books["has_orders"][members[(own == Kind.ADD) | (own == Kind.CANCEL)]] = 1
        self._batches.append(replace(batch, symbols=("",), symbol=None, kind=kind))

    def drain(self) -> Iterator[tuple[Ints, Codes, Codes]]:
        """Times, kinds and sides. The book is forgotten after them."""
        batches, self._batches = self._batches, []
        if not self.is_idle:
            self._needed |= any(needs_translator(self._settings, batch) for batch in batches)
        if not self._needed or not batches:
            yield from ((batch.time, batch.kind, batch.side) for batch in batches)
            return
        ticks = TickBatch.concatenate(batches)
        del batches
        order = np.argsort(ticks.time, kind="stable")
        for start in range(0, len(order) + _BLOCK, _BLOCK):
            if len(part := ticks[order[start : start + _BLOCK]]):
                found = self._translator.take(part, part.kind)
            else:
                found = self._translator.settle(forget=True)
            self._marks.append(found.marks[found.marks["final"] > 0])
            yield found.time.copy(), found.kind, found.side

    def mark(self, window: Window) -> None:
        """Give the window its marks and its book's counts."""
        if self._needed:
            marks = np.concatenate(self._marks)
            window.marks = marks[np.argsort(marks["time"], kind="stable")]
            window.book = BookCounts.of(counts_in(self._translator.heads))
