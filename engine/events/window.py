"""The events that one fit sees."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.events.book_counts import BookCounts
from tickhawk.engine.events.history import state_at
from tickhawk.engine.events.marks import NO_MARKS, Marks
from tickhawk.engine.events.rules import NO_SPANS, covered
from tickhawk.engine.ticks import SECOND

NO_HISTORY: Floats = np.empty((0, 0))


# Not frozen, since that would triple the cost of making one, which every refit does.
@dataclass(slots=True, eq=False)
class Window:
    """Events from `start` to `end` (ns, both included), sorted, with no repeat of time and type."""

    time: Ints
    type: Codes
    """An index into `types` for each event."""
    types: tuple[str, ...]
    start: int
    end: int
    outages: Ints = field(default_factory=lambda: NO_SPANS)
    """Sorted, disjoint rows (from, to]. Events inside one excite later ones but are not scored."""
    history: Floats = field(default_factory=lambda: NO_HISTORY)
    """The events before `start`, as `events.history` sums them up."""
    length: float | None = None
    """The seconds that a rolling window spans once it is full; `None` for a whole file."""
    half_life: float | None = None
    """Each log term and the integral weigh 2^(−(end − t) / half_life)."""
    closed: Ints = field(default_factory=lambda: NO_SPANS)
    """The part of `outages` in which the market was shut: pauses, and hours outside the session."""
    pauses: Ints = field(default_factory=lambda: NO_SPANS)
    """The silences that were found to be pauses."""
    strays: tuple[int, ...] = ()
    """The times of a file's events that were left out, for lying far from all the others."""
    marks: Marks = field(default_factory=lambda: NO_MARKS)
    book: BookCounts | None = None
    """These two are a whole file's, under the options that read prices."""

    @property
    def counts(self) -> Ints:
        """Events of each type."""
        if len(self.types) == 1:
            return np.array((len(self.time),))
        if len(self.type) > 1000 * len(self.types):  # bincount would first widen every code.
            return np.array([np.count_nonzero(self.type == own) for own in range(len(self.types))])
        return np.bincount(self.type, minlength=len(self.types))

    @property
    def duration(self) -> float:
        """Seconds from start to end."""
        return (self.end - self.start) / SECOND

    @property
    def open_seconds(self) -> float:
        """The duration less the time in which the market was shut."""
        return (self.end - self.start - covered(self.closed, self.start, self.end)) / SECOND

    @property
    def exposure(self) -> float:
        """Seconds observed: the duration less the outages."""
        seconds = (self.end - self.start) / SECOND
        if len(self.outages):
            seconds -= int(np.diff(self.outages.clip(self.start, self.end)).sum()) / SECOND
        return seconds

    @property
    def edges(self) -> Ints:
        """Start, the two ends of each outage, end: the pieces are observed and not by turns."""
        edges = np.array((self.start, self.end))
        if len(self.outages):
            return np.insert(edges, 1, self.outages.clip(self.start, self.end).ravel())
        return edges

    @property
    def fade(self) -> float:
        """The forgetting rate: time t weighs exp(−fade · (end − t))."""
        return math.log(2) / self.half_life if self.half_life else 0.0

    def observed(self, times: Ints, fade: float = 0.0) -> Floats:
        """The seconds observed from the start to each of `times`, weighted at that `fade`."""

        def clock(instants: Ints) -> Floats:
            if fade:
                return np.exp(fade * (np.minimum(instants - self.end, 0) / SECOND)) / fade
            return (instants - self.start) / SECOND

        if not (fade or len(self.outages)):
            seconds = clock(times)
            return seconds.clip(0.0, self.duration, out=seconds)
        edges = clock(self.edges)
        passed = np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2)
        return np.asarray(np.interp(clock(times), edges, passed.cumsum()))

    def instants(self, shares: Floats) -> Ints:
        """When these shares of the observed time had passed."""
        passed = shares * (self.end - self.start)
        if len(self.outages):
            edges = self.edges
            passed = np.interp(shares * self.exposure, self.observed(edges), edges - self.start)
        return np.minimum(self.start + passed.round().astype(np.int64), self.end)

    def event_weights(self) -> Floats:
        """What each event weighs in a loss: 0 inside an outage, and less with age."""
        observed = self.edges[1:].searchsorted(self.time) % 2 == 0
        return np.asarray(observed * np.exp(self.fade * 1e-9 * (self.time - self.end)))

    def state(self, decays: Floats, when: int, side: Literal["left", "right"] = "left") -> Floats:
        """S[type, lane] just before the events at `when`, or just after them."""
        stop, types = self.time.searchsorted(when, side), len(self.types)
        time, type = self.time[:stop], self.type[:stop]
        return state_at(time, type, self.history, self.start, decays, when, types)


def effective_share(seconds: float, half_life: float | None) -> float:
    """Evenly spread events of unequal weight w are worth (Σw)² / Σw²: this share of their count."""
    half = math.log(2) * seconds / (2 * half_life) if half_life else 0.0
    return math.tanh(half) / half if half else 1.0
