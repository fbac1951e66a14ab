"""The Python handle on one stream's memory: its window, its state and its scores."""

import math
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.events import history
from tickhawk.engine.events.landmarks import Landmarks
from tickhawk.engine.events.marks import NO_MARKS, Marks
from tickhawk.engine.events.rules import NO_SPANS, union
from tickhawk.engine.events.types import EventTypes
from tickhawk.engine.events.window import NO_HISTORY, Window
from tickhawk.engine.model import Model
from tickhawk.engine.model.context.factors import Context
from tickhawk.engine.model.context.learner import Learner
from tickhawk.engine.model.evaluation import least_intensity
from tickhawk.engine.model.links import LINKS
from tickhawk.engine.model.recursion import STATE, new_lanes
from tickhawk.engine.model.results import Fit, Scores
from tickhawk.engine.monitor.advance import look_ahead, move_on
from tickhawk.engine.monitor.closures import Closures
from tickhawk.engine.monitor.memory import (
    BINS,
    BUCKET,
    FIRST_BIN,
    SCREEN_VERDICTS,
    SCREENED,
    TALLY,
    Head,
    Records,
)
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import NEVER, SECOND

_HEAD = np.dtype(Head)
_LEAST_ROOM = 256
_BIN_ENDS = (np.arange(1, BINS, dtype=np.int32) + FIRST_BIN << 17).view(np.float32)


class Tracker:
    """It knows how to move the window and the state; `Stream` decides when."""

    def __init__(self, types: EventTypes, settings: Settings) -> None:
        self.types, self.settings = types, settings
        heads: Any = np.zeros(1, _HEAD)
        self.heads = heads
        """`head`, as kernels take it."""
        self.tally: Records = np.zeros(len(types.names), TALLY)
        head = self.head = Head.from_buffer(heads)
        self.heads["table"][0, : len(types.table)] = types.table
        self.heads["table"][0, 3 * SCREENED :][:3] = SCREEN_VERDICTS
        self.closures = Closures(settings)
        head.quiet = self.closures.quiet
        head.length = round(settings.window * SECOND)
        head.lateness = round(settings.lateness * SECOND)
        head.floor, head.product = least_intensity(settings.window), 1.0
        self.landmarks = Landmarks()
        self.context = (
            Learner(len(types.names), len(types.members) or 1) if settings.context else None
        )
        self.factors: Context | None = None
        """The context, as kernels take it."""
        self.expect(NO_MARKS)
        self.clear()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copied `head` would no longer be the memory that the kernels write."""
        vars(self).update(state, head=Head.from_buffer(state["heads"]))

    def clear(self) -> None:
        """Forget the events and the model; keep the counts and the scores."""
        head, count = self.head, len(self.tally)
        head.first = head.stop = head.scales = head.mask = head.witnesses = head.behind = 0
        head.has_history, head.deadline, head.unspent = 0, -NEVER, 0.0
        head.watching, head.burst_until, self.heads["odds"] = 0, -NEVER, 0.0
        self.tally["residual"], self.tally["peaks"], self.tally["before"] = 0.0, 0.0, math.nan
        self.lose_context()
        self.model: Model | None = None
        self.lanes: Floats = np.empty((0, 0))
        self.history: Floats = np.zeros((count, history.NODES))
        self.outages: Ints = NO_SPANS
        """Those that a source announced."""
        self.closures.pauses, head.cleared = NO_SPANS, -NEVER
        self.set_events(np.empty(0, np.int64), np.empty(0, np.uint8), np.empty((0, 2), np.float32))

    def expect(self, marks: Marks) -> None:
        """Keep the marks of the events that are about to come."""
        self.marks = marks
        if self.context:
            self.context.expect(marks)
            self.factors = self.context.memory

    def lose_context(self) -> None:
        """Until the next event, the Hawkes model stands alone."""
        if self.context:
            self.context.interrupt()

    def begin(self, when: int) -> None:
        """Start an empty stream at its first event."""
        head = self.head
        head.start = head.now = head.last = when
        head.bucket_end = when + BUCKET

    def set_events(self, time: Ints, type: Codes, residuals: Singles) -> None:
        """Copy the window into new columns with room for half as many again."""
        count = len(time)
        room = count + max(count // 2, _LEAST_ROOM)
        self.time: Ints = np.empty(room, np.int64)
        self.type: Codes = np.empty(room, np.uint8)
        self.residuals: Singles = np.empty((room, 2), np.float32)
        self.time[:count], self.type[:count], self.residuals[:count] = time, type, residuals
        self.head.first, self.head.stop = 0, count
        self._gather()

    def _gather(self) -> None:
        """Note the arrays that the kernels take, after one has been replaced."""
        self.memory = (self.heads, self.tally, self.lanes, self.time, self.type, self.residuals)

    @property
    def rows(self) -> slice:
        """The window's rows in `time`, `type` and `residuals`."""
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
            self.set_events(self.time[rows], self.type[rows], self.residuals[rows])
            return
        # Overlapping rows of a flat array are moved in place; those of a table are copied twice.
        for column in (self.time, self.type, self.residuals.view(np.int64)[:, 0]):
            column[:count] = column[rows]
        self.head.first, self.head.stop = 0, count

    def closed(self, end: int) -> Ints:
        """When the market was shut, from the window's start to `end`."""
        return self.closures.between(self.head.start, end)

    def unobserved(self, end: int) -> Ints:
        """That, and the outages."""
        closed = self.closed(end)
        return union(self.outages, closed) if len(closed) else self.outages

    def span(self, end: int) -> tuple[int, int, int]:
        """The start, first row and stop row of the window that ends at `end`.

        Time in which the market was shut does not count, so a morning's window reaches into the
        evening before.
        """
        head = self.head
        first, start = head.first, head.start
        time = self.time[first : head.stop]
        stop = len(time) if end >= head.last else int(time.searchsorted(end, "right"))
        cut = end - head.length
        if len(closed := self.closed(end)):
            for low, high in reversed(closed.tolist()):
                if high > cut and low < end:
                    cut -= min(high, end) - low
        if stop > self.settings.max_window_events:
            cut = max(cut, int(time[stop - self.settings.max_window_events - 1]))
        if cut < start or (cut == start and head.has_history):
            return start, first, first + stop
        return cut, first + int(time.searchsorted(cut, "right")), first + stop

    def evict(self, end: int, *, remember: bool = True) -> int:
        """Drop what the window that ends at `end` no longer holds; give its stop row."""
        start, first, stop = self.span(end)
        head = self.head
        if start > head.start or first > head.first:
            self.landmarks.note(self.time[head.first : first])
            if remember:
                gone, slowest = slice(head.first, first), history.slowest_for(self.settings.window)
                events = self.time[gone], self.type[gone]
                history.absorb(self.history, *events, head.start, start, slowest)
            head.start, head.first, head.has_history = start, first, 1
            if len(self.outages):
                self.outages = self.outages[self.outages[:, 1] > start]
            if len(pauses := self.closures.pauses):
                self.closures.pauses = pauses[pauses[:, 1] > start]
        return stop

    def window(self, end: int, stop: int, *, copy: bool = False) -> Window:
        """The events before row `stop`. Without `copy`, it is good only until the next tick."""
        head, settings = self.head, self.settings
        time, type = self.time[head.first : stop], self.type[head.first : stop]
        past = self.history if head.has_history else NO_HISTORY
        if copy:
            time, type, past = time.copy(), type.copy(), past.copy()
        window = Window(time, type, self.types.names, head.start, end, self.outages, past)
        window.length, window.half_life = settings.window, settings.half_life
        if len(closed := self.closed(end)):
            pauses = self.closures.pauses
            window.outages, window.closed = union(self.outages, closed), closed
            window.pauses = pauses[pauses[:, 0] < end]
        return window

    def elapse(self, when: int, *, observed: bool = True) -> None:
        """Move the state on to `when`, through silence or through an outage."""
        if when > self.head.now or not observed:
            move_on(self.memory, when, observed, self.factors)

    def install(self, fit: Fit, *, rebuild: bool = False) -> None:
        """Put a fit's model in force, with the state right for its decays."""
        old, model, head, tally = self.model, fit.model, self.head, self.tally
        if rebuild or old is None or old.decays.tobytes() != model.decays.tobytes():
            past = self.time[self.rows], self.type[self.rows], self.history, head.start
            state = history.state_at(*past, model.decays, head.now, len(tally))
        else:
            state = self.lanes[STATE : STATE + len(tally)]
        self.lanes = new_lanes(model.decays, model.weights, state)
        self._gather()
        rates = [count / fit.duration_seconds for count in fit.events]
        tally["log_rate"] = [math.log(max(rate, head.floor)) for rate in rates]
        tally["baseline"] = model.baseline
        head.mean_rate, head.scales = sum(rates), len(model.decays)
        self.model, head.link, head.ceiling = model, LINKS[model.link], model.ceiling

    def read(self, when: int) -> list[list[float]]:
        """By type: λ at `when` ≥ now, its peak in the minute before, and ∫λ from now to then."""
        found = look_ahead(self.memory, when)
        if self.context:
            found[0] *= self.context.factors(when)
            found[1] = found[:2].max(axis=0)
        return list(found.tolist())

    @property
    def kernel_sums(self) -> Floats:
        """A view of S[type, scale] now, and of Σ_j w_ijk · S_jk as [target, scale], stacked."""
        types = len(self.tally)
        return self.lanes[STATE : STATE + 2 * types].reshape(2, types, -1)[..., : self.head.scales]

    def state(self, when: int) -> Floats:
        """S[type, scale] at `when` ≥ now, under the model in force."""
        assert self.model is not None, "there is no state before the first fit"
        factors = np.exp(self.model.decays * ((self.head.now - when) / SECOND))
        return np.asarray(self.kernel_sums[0] * factors)

    def retract(self, after: int) -> None:
        """Take back the events later than `after`; the caller must install the model anew."""
        head = self.head
        head.stop = head.first + int(self.time[self.rows].searchsorted(after, "right"))
        head.now = head.last = last = int(self.time[head.stop - 1])
        self.note_ties()
        self.lose_context()
        head.witnesses, head.unspent, head.bucket_end = 0, 0.0, last + BUCKET
        self.tally["before"], self.tally["residual"] = math.nan, 0.0
        self.heads["odds"], head.burst_until = 0.0, min(head.burst_until, last)
        self.outages = self.outages[self.outages[:, 0] < last]
        pauses = self.closures.pauses
        self.closures.pauses, head.cleared = pauses[pauses[:, 0] < last], -NEVER

    def remove(self, when: int, event: int) -> bool:
        """Take one event out, if the window has it; the caller must install the model anew."""
        head = self.head
        low, high = head.first + self.time[self.rows].searchsorted((when, when + 1))
        for row in low + np.flatnonzero(self.type[low:high] == event):
            for column in (self.time, self.type, self.residuals):
                column[row : head.stop - 1] = column[row + 1 : head.stop]
            head.stop -= 1
            self.tally["events"][event] -= 1
            self.note_ties()
            return True
        return False

    def note_ties(self) -> None:
        """Find the types that have an event at the newest time."""
        tied = self.type[self.rows][self.time[self.rows].searchsorted(self.head.last) :]
        self.head.mask = sum(1 << event for event in tied.tolist())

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
        gain = self.context.gain_per_event if self.context else None
        return Scores(scored, own / scored, (own - poisson) / scored, distance, context_gain=gain)
