"""The Python handle on one stream's memory: its window, its state and its scores."""

import math
from typing import Any, cast

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.estimation.likelihood import pad_decays
from tickhawk.engine.events import history
from tickhawk.engine.events.types import EventTypes
from tickhawk.engine.events.window import NO_OUTAGES, Window
from tickhawk.engine.model import Model
from tickhawk.engine.model.links import LINKS
from tickhawk.engine.model.results import Scores
from tickhawk.engine.monitor import memory as online
from tickhawk.engine.monitor.advance import elapse
from tickhawk.engine.monitor.memory import DECAYS, NEVER, STATE, Records
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.ingest import SLACK
from tickhawk.engine.ticks import SECOND

_Head: Any = np.ctypeslib.as_ctypes_type(cast(Any, online.HEAD))
"""The same memory as a C struct, whose fields Python reads several times as fast as a record's."""

_LEAST_ROOM = 256
_BIN_ENDS = (np.arange(1, online.BINS, dtype=np.int32) + online.FIRST_BIN << 17).view(np.float32)


class Tracker:
    """It knows how to move the window and the state; `Stream` decides when."""

    __slots__ = (
        "arrays",
        "head",
        "heads",
        "history",
        "lanes",
        "marks",
        "model",
        "outages",
        "settings",
        "tally",
        "time",
        "type",
        "types",
    )

    def __init__(self, types: EventTypes, settings: Settings) -> None:
        self.types, self.settings = types, settings
        self.heads: Records = np.zeros(1, online.HEAD)
        self.tally: Records = np.zeros(len(types.names), online.TALLY)
        self.head: Any = _Head.from_buffer(self.heads)
        self.heads["table"][0, : len(types.table)] = types.table
        self.head.longest_gap = round(settings.window * SECOND)
        self.head.lateness = round(settings.lateness * SECOND)
        # An event of a type that the model gave no chance must cost much, but not everything.
        self.head.floor = 0.01 / settings.window
        self.head.product = 1.0
        self.clear()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__ if name != "head"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copied `head` would no longer be the memory that the kernels write."""
        for name, value in state.items():
            setattr(self, name, value)
        self.head = _Head.from_buffer(self.heads)

    def clear(self) -> None:
        """Forget the events and the model; keep the counts and the scores."""
        head, count = self.head, len(self.tally)
        head.first = head.stop = head.scales = head.mask = head.doubts = 0
        head.uncut, head.deadline, head.unspent = 1, -NEVER, 0.0
        head.watching, head.burst_until, self.heads["odds"] = 0, -NEVER, 0.0
        self.tally["residual"] = self.tally["peaks"] = 0.0
        self.model: Model | None = None
        self.lanes: Floats = np.zeros((online.lane_rows(count), 4))
        self.history: Floats = np.zeros((count, history.NODES))
        self.outages: Ints = NO_OUTAGES
        self.set_events(np.empty(0, np.int64), np.empty(0, np.uint8), np.empty((0, 2), np.float32))

    def begin(self, when: int) -> None:
        """Start an empty stream at its first event."""
        head = self.head
        head.start = head.now = head.last = when
        head.bucket_end = when + online.BUCKET

    def set_events(self, time: Ints, type: Codes, marks: Singles, spare: int = 0) -> None:
        """Copy the window into new columns with room for half as many again, or `spare` more."""
        count = len(time)
        room = count + max(count // 2, spare, _LEAST_ROOM) + SLACK
        self.time: Ints = np.empty(room, np.int64)
        self.type: Codes = np.empty(room, np.uint8)
        self.marks: Singles = np.empty((room, 2), np.float32)
        self.time[:count], self.type[:count], self.marks[:count] = time, type, marks
        self.head.first, self.head.stop = 0, count
        self.gather()

    def gather(self) -> None:
        """Note the arrays that the ingest kernels take, after one has been replaced."""
        self.arrays = (self.heads, self.tally, self.lanes, self.time, self.type, self.marks)

    @property
    def rows(self) -> slice:
        """The window's rows in `time`, `type` and `marks`."""
        return slice(self.head.first, self.head.stop)

    @property
    def event_count(self) -> int:
        """Events of all types since the start."""
        return sum(self.tally["events"].tolist())

    def make_room(self) -> None:
        """Free the rows of evicted events: in place, unless the window has outgrown its columns."""
        rows = self.rows
        count = rows.stop - rows.start
        if not 0.4 < count / len(self.time) < 0.75:
            self.set_events(self.time[rows], self.type[rows], self.marks[rows])
            return
        # Overlapping rows of a flat array are moved in place; those of a table are copied twice.
        for column in (self.time, self.type, self.marks.view(np.int64)[:, 0]):
            column[:count] = column[rows]
        self.head.first, self.head.stop = 0, count

    def span(self, end: int) -> tuple[int, int, int]:
        """The start, first row and stop row of the window that ends at `end`."""
        head = self.head
        first, start = head.first, head.start
        time = self.time[first : head.stop]
        stop = len(time) if end >= head.last else int(time.searchsorted(end, "right"))
        cut = end - head.longest_gap
        if stop > self.settings.max_window_events:
            cut = max(cut, int(time[stop - self.settings.max_window_events - 1]))
        if cut < start or (cut == start and not head.uncut):
            return start, first, first + stop
        return cut, first + int(time.searchsorted(cut, "right")), first + stop

    def evict(self, end: int, *, remember: bool = True) -> int:
        """Drop what the window that ends at `end` no longer holds; give its stop row."""
        start, first, stop = self.span(end)
        head = self.head
        if start > head.start or first > head.first:
            if remember:
                gone, slowest = slice(head.first, first), 0.1 / self.settings.window
                events = self.time[gone], self.type[gone]
                history.absorb(self.history, *events, head.start, start, slowest)
            head.start, head.first, head.uncut = start, first, 0
            if len(self.outages):
                self.outages = self.outages[self.outages[:, 1] > start]
        return stop

    def window(self, end: int, stop: int, *, copy: bool) -> Window:
        """The events before row `stop`. Without `copy`, it is good only until the next tick."""
        rows = slice(self.head.first, stop)
        time, type, past = self.time[rows], self.type[rows], self.history
        if copy:
            time, type, past = time.copy(), type.copy(), past.copy()
        return Window(
            time,
            type,
            self.types.names,
            self.head.start,
            end,
            self.outages,
            None if self.head.uncut else past,
            self.settings.window,
            self.settings.half_life,
        )

    def elapse(self, when: int, *, observed: bool = True) -> None:
        """Move the state on to `when`, through silence or through an outage."""
        if self.model is None:
            self.head.now = when
        elif when > self.head.now or not observed:
            elapse(self.heads, self.tally, self.lanes, when, observed)

    def install(self, model: Model, rates: Floats, *, rebuild: bool = False) -> None:
        """Put a model in force, with the state right for its decays."""
        old, head = self.model, self.head
        if old is None:
            self.tally["before"] = math.nan
            head.link = LINKS[model.link]
        head.ceiling = model.ceiling
        if rebuild or old is None or old.decays.tobytes() != model.decays.tobytes():
            decays = pad_decays(model.decays)
            if len(decays) != self.lanes.shape[1]:
                self.lanes = np.zeros((len(self.lanes), len(decays)))
                self.gather()
            self.lanes[DECAYS] = decays
            self._state_at(head.now, decays, self.lanes[STATE : STATE + len(self.tally)])
        online.install(self.heads, self.tally, self.lanes, model.baseline, model.weights, rates)
        self.model = model

    def read(self, when: int) -> list[float]:
        """Each type's intensity at `when` ≥ now, and then each type's peak."""
        out = np.empty(2 * len(self.tally))
        online.read(self.heads, self.tally, self.lanes, when, out)
        values: list[float] = out.tolist()
        return values

    def state(self, when: int) -> Floats:
        """S[type, scale] under the model in force, events at `when` included.

        O(1) from now on; an earlier time, back to the window's start, is worked out again.
        """
        assert self.model is not None, "there is no state before the first fit"
        decays, now = self.model.decays, self.head.now
        state = self.lanes[STATE : STATE + len(self.tally)]
        if when >= now:
            factors: Floats = np.exp(decays * ((now - when) / SECOND))
            return state[:, : len(decays)] * factors
        state = np.empty(state.shape)
        self._state_at(when, self.lanes[DECAYS], state)
        return state[:, : len(decays)]

    def _state_at(self, when: int, decays: Floats, state: Floats) -> None:
        rows, start = self.rows, self.head.start
        history.state_at(self.time[rows], self.type[rows], self.history, start, decays, when, state)

    def retract(self, after: int) -> None:
        """Take back the events later than `after`; the caller must install the model anew."""
        head, rows = self.head, self.rows
        stop = rows.start + int(self.time[rows].searchsorted(after, "right"))
        last = int(self.time[stop - 1])
        tied = self.type[rows.start + self.time[rows].searchsorted(last) : stop]
        head.stop, head.mask = stop, sum(1 << event for event in tied.tolist())
        head.now = head.last = last
        head.doubts, head.unspent, head.bucket_end = 0, 0.0, last + online.BUCKET
        self.tally["before"], self.tally["residual"] = math.nan, 0.0
        self.heads["odds"], head.burst_until = 0.0, min(head.burst_until, last)
        self.outages = self.outages[self.outages[:, 0] < last]

    def log_likelihoods(self) -> tuple[int, float, float]:
        """Events scored so far, their log-likelihood, and that of the Poisson process."""
        head = self.head
        own = head.log_likelihood + math.log(head.product)
        return head.scored, own, head.poisson

    def scores(self) -> Scores:
        """The run's scores. The KS statistic is taken at 1,023 points, to about 1e-3."""
        scored, own, poisson = self.log_likelihoods()
        if not scored:
            return Scores()
        observed = np.cumsum(self.heads["histogram"][0, :-1]) / scored
        distance = float(np.abs(observed + np.expm1(-_BIN_ENDS.astype(np.float64))).max())
        return Scores(scored, own / scored, (own - poisson) / scored, distance)
