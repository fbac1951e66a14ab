"""A live engine has no end at which to say what its feed lacks, so it says so on the way."""

import logging
from collections.abc import Iterable
from weakref import WeakKeyDictionary

from tickhawk.engine.events.book_counts import book_cautions
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.stream import Stream

_LEAST_TICKS = 100
"""Of a stream: before that, its quotes may simply not have begun."""
_MOST_TICKS_APART = 1_000_000

logger = logging.getLogger(__name__)


class Remarks:
    """Each is logged once."""

    def __init__(self, settings: Settings) -> None:
        self._choice, self._said = settings.events, set[str]()
        self.due = _LEAST_TICKS
        """The count of ticks received at which to look again."""
        self._brought = WeakKeyDictionary[Stream, int]()

    def note_loaded(self, stream: Stream) -> None:
        """Its earlier ticks were read under other options, perhaps, or by another release."""
        self._brought[stream] = _ticks(stream)

    def review(self, streams: Iterable[Stream], received: int) -> None:
        self.due = received + min(received // 4, _MOST_TICKS_APART)
        counts = {
            one.name: (one.tracker.tally["events"].tolist(), one.book)
            for one in streams
            if _ticks(one) - self._brought.get(one, 0) >= _LEAST_TICKS
        }
        for caution in book_cautions(self._choice, counts, self._said):
            logger.warning("%s", caution)


def _ticks(stream: Stream) -> int:
    return stream.tracker.event_count + sum(stream.drops().values())
