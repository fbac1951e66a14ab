"""What stands before a stream whose events, or whose context, come from prices and the book."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from tickhawk.engine.arrays import Codes, Ints, fields_of, fill_fields
from tickhawk.engine.events.book_counts import BookCounts
from tickhawk.engine.events.marks import MARK, NO_MARKS, Marks
from tickhawk.engine.events.quotes import DROPS
from tickhawk.engine.events.translator import Translated, Translator, counts_in
from tickhawk.engine.model.results import Report, Snapshot
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.stream.clock import Clock
from tickhawk.engine.ticks import TickBatch


class Receiver(Protocol):
    """What a translation needs of its `Stream`."""

    tracker: Tracker
    clock: Clock
    dropped: Counter[str]

    def ingest(self, time: Ints, kind: Codes, side: Codes) -> list[tuple[int, Report]]: ...


class Translation:
    """The translator runs a batch ahead of the stream, so each report gets the counts of its own
    tick, and the stream gets them at the batch's end.
    """

    def __init__(self, tracker: Tracker) -> None:
        self.translator = Translator(tracker.settings, tracker.types.members)
        if tracker.settings.events == "book":
            events = tracker.tally["events"].reshape(len(self.translator.books), -1)
            self.translator.books["has_orders"] = events[:, 2:].any(axis=1)
        self.counts = counts_in(self.translator.heads)
        """Those that the stream has been given."""
        self._held_marks: Marks = NO_MARKS
        """Of the events that the stream's clock holds."""

    def take(self, stream: Receiver, batch: TickBatch, kind: Codes) -> list[tuple[int, Report]]:
        """As `Stream.ingest`."""
        return self._pass_on(stream, self.translator.take(batch, kind))

    def settle(self, stream: Receiver, *, forget: bool = False) -> list[Report]:
        """As `Translator.settle`."""
        return [
            report for _, report in self._pass_on(stream, self.translator.settle(forget=forget))
        ]

    def _pass_on(self, stream: Receiver, found: Translated) -> list[tuple[int, Report]]:
        marks = np.append(self._held_marks, found.marks) if len(self._held_marks) else found.marks
        stream.tracker.expect(marks)
        reports = stream.ingest(found.time, found.kind, found.side) if len(found.time) else []
        reports = [(int(found.row[at]), self._counted(one, found, at)) for at, one in reports]
        self._held_marks = NO_MARKS
        if stream.clock.held:
            self._held_marks = marks[
                (marks["time"] == stream.clock.held_time) & (marks["final"] > 0)
            ]
        stream.tracker.expect(self._held_marks)
        counts = counts_in(self.translator.heads)
        stream.dropped.update(self._new_drops(counts))
        stream.tracker.head.merged += counts["merged"] - self.counts["merged"]
        self.counts = counts
        return reports

    def _counted(self, report: Report, found: Translated, at: int) -> Report:
        if not isinstance(report, Snapshot):
            return report
        counts = counts_in(found.heads, at)
        merged = report.merged + counts["merged"] - self.counts["merged"]
        dropped = dict(Counter(report.dropped) + Counter(self._new_drops(counts)))
        return replace(report, merged=merged, dropped=dropped, book=BookCounts.of(counts))

    def _new_drops(self, counts: Mapping[str, int]) -> dict[str, int]:
        return {why: more for why in DROPS if (more := counts[why] - self.counts[why])}

    def save(self) -> dict[str, Any]:
        held = {f"held_mark.{name}": one for name, one in fields_of(self._held_marks).items()}
        return self.translator.save() | held

    def load(self, saved: Mapping[str, Any]) -> None:
        self.translator.load(saved)
        self.counts = counts_in(self.translator.heads)
        self._held_marks = np.empty(len(saved["held_mark.time"]), MARK)
        fill_fields(self._held_marks, {k.removeprefix("held_mark."): v for k, v in saved.items()})
