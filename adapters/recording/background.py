"""Recording on a thread of its own, so that a slow disk never holds up ticks."""

import logging
import threading
from collections import Counter, deque
from typing import Self

from tickhawk.adapters.recording.recorder import Recorder
from tickhawk.adapters.recording.records import encode
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import Dropped, Item, Outage, TickBatch

MAX_WAITING_BYTES = 32 * 2**20

_PAUSE = 0.02
"""Seconds between writes. Waking for each item would cost the loop more than writing did."""

_CLOSE_SECONDS = 10.0

logger = logging.getLogger(__name__)


class BackgroundRecorder:
    """The `record` of a `Service`; use it in `with`, which in the end closes the recorder.

    What cannot be written, or finds too much waiting, leaves an outage and a count in the log.
    """

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._lock = threading.Lock()
        self._waiting: deque[bytes] = deque()
        self._tick_counts: list[int] = []
        self._bytes = 0
        self._overflow: int | None = None
        """The ticks that found no room, all of them later than those waiting."""
        self._hole: int | None = None
        """The ticks that are lost, and not yet marked as such in the log."""
        self._failures = 0
        self._closing = threading.Event()
        self._log = ThrottledLog(logger)
        self._thread = threading.Thread(target=self._run, name="tickhawk-record", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive():
            logger.warning("the end of %s is lost: its disk does not answer", self._recorder.path)
        elif self._hole:
            logger.warning("%s lacks its last %d ticks", self._recorder.path, self._hole)

    @property
    def incidents(self) -> Counter[str]:
        return Counter(record_failed=self._failures + self._recorder.disturbances)

    def __call__(self, item: Item) -> None:
        """Queue one item, or raise `OSError` if there is no room."""
        data, ticks = encode(item), _ticks(item)
        with self._lock:
            if self._bytes >= MAX_WAITING_BYTES:
                self._overflow = (self._overflow or 0) + ticks
                raise OSError(f"the disk of {self._recorder.path} does not keep up")
            self._waiting.append(data)
            self._tick_counts.append(ticks)
            self._bytes += len(data)

    def _run(self) -> None:
        with self._recorder:
            while not self._closing.wait(_PAUSE):
                self._write_waiting()
            self._write_waiting()
            self._write_waiting()  # The mark of a hole at the very end.

    def _write_waiting(self) -> None:
        with self._lock:
            items, counts, overflow = self._waiting, self._tick_counts, self._overflow
            self._waiting, self._tick_counts, self._overflow, self._bytes = deque(), [], None, 0
        if self._hole is not None and (items or self._closing.is_set()):
            items.appendleft(encode(Outage()) + encode(Dropped("unrecorded", self._hole)))
            counts.insert(0, self._hole)
            self._hole = None
        try:
            self._recorder.append(items)
        except OSError as error:
            text = "cannot record to %s: %s; going on"
            self._log.warn("failed", text, self._recorder.path, error.strerror or error)
            self._failures += bool(items)
        if items or overflow is not None:
            self._hole = sum(counts[len(counts) - len(items) :]) + (overflow or 0)


def _ticks(item: Item) -> int:
    if isinstance(item, TickBatch):
        return len(item)
    return item.count if isinstance(item, Dropped) else 0
