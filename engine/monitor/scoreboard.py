"""Forecasts of total counts, scored against what came, beside two simple rivals."""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.history import state_at
from tickhawk.engine.events.rules import covered
from tickhawk.engine.events.window import NO_HISTORY
from tickhawk.engine.model.results import Forecast, ForecastScore
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.ticks import SECOND

_EWMA_DECAYS = 1 / np.array((5.0, 20.0, 80.0, 320.0))
"""All four run, and the best in hindsight is reported, so that the rival is a strong one."""
_EWMA_DECAYS.setflags(write=False)  # Like a model's, so that `state_at` is compiled for one kind.

_COLUMNS = 2 + len(_EWMA_DECAYS)
_SETTLE_EVERY = 16
_MOST_OPEN = 256
"""Where refits come more often than this in the longest horizon, some are not scored."""


class Scoreboard:
    """Forecasts wait until their horizons have passed, and are then settled several at once."""

    def __init__(self, horizons: Sequence[float]) -> None:
        self.horizons = horizons
        self.issued: list[tuple[int, int]] = []
        """For each open forecast: its time, and the events up to then."""
        self.rates: list[list[float]] = []
        """The window's mean rate, the EWMA rates, and the model's count for each horizon."""
        self.settled: int | None = None
        """Horizons that ended by this time have been scored."""
        self.errors: Floats = np.zeros((len(horizons), 1 + _COLUMNS))
        """[horizon]: the forecasts scored, then squared errors: model, trailing mean, EWMAs."""

    def issue(self, tracker: Tracker, when: int, rate: float, made: Sequence[Forecast]) -> None:
        """Note the forecasts made at `when`, which no event has passed."""
        if self.issued and (when - self.issued[-1][0]) * _MOST_OPEN < max(self.horizons) * SECOND:
            return
        count = tracker.event_count
        ewma = self._ewma(tracker, when, count, rate)
        self.issued.append((when, count))
        self.rates.append([rate, *ewma, *[sum(one.expected) for one in made]])
        waiting = when - (self.issued[0][0] if self.settled is None else self.settled)
        if len(self.issued) % _SETTLE_EVERY == 0 or 2 * waiting > when - tracker.head.start:
            self._settle(tracker, when)

    def _ewma(self, tracker: Tracker, when: int, count: int, rate: float) -> list[float]:
        """The last forecast's rates, brought up to date; the first start from the mean `rate`."""
        head = tracker.head
        then, before, old = head.start, count - head.stop + head.first, [rate] * len(_EWMA_DECAYS)
        if self.issued:
            (then, before), old = self.issued[-1], self.rates[-1][1:]
        new = slice(max(head.stop - (count - before), head.first), head.stop)
        events, types = (tracker.time[new], tracker.type[new]), len(tracker.tally)
        state = state_at(*events, NO_HISTORY, then, _EWMA_DECAYS, when, types)
        age = (when - then - covered(tracker.closed(when), then, when)) / SECOND
        added = map(sum, zip(*state.tolist(), strict=True))
        parts = zip(_EWMA_DECAYS.tolist(), old, added, strict=False)
        return [value * math.exp(-decay * age) + more for decay, value, more in parts]

    def scores(self, tracker: Tracker) -> tuple[ForecastScore, ...]:
        """One for each horizon at which a forecast has been scored."""
        errors = self.errors + self._new_errors(tracker, tracker.head.now)
        return tuple(
            ForecastScore(horizon, int(n), *(math.sqrt(sse / n) for sse in (own, mean, min(ewma))))
            for horizon, (n, own, mean, *ewma) in zip(self.horizons, errors.tolist(), strict=True)
            if n
        )

    def close(self, tracker: Tracker, when: int) -> None:
        """Score the horizons that ended by `when`, and give up the rest: the stream starts over."""
        self._settle(tracker, when)
        self.issued, self.rates, self.settled = [], [], None

    def _settle(self, tracker: Tracker, now: int) -> None:
        self.errors += self._new_errors(tracker, now)
        self.settled = now
        oldest = now - round(max(self.horizons, default=0) * SECOND)
        done = sum(when <= oldest for when, _ in self.issued[:-1])  # The EWMAs go on from the last.
        del self.issued[:done], self.rates[:done]

    def _new_errors(self, tracker: Tracker, now: int) -> Floats:
        """Of the horizons that ended since the last settlement, inside the window and no outage."""
        if not self.issued:
            return np.zeros(self.errors.shape)
        horizons, rates = np.array(self.horizons), np.array(self.rates)
        times, before = np.array(self.issued).T[:, :, None]
        ends: Ints = times + (horizons * SECOND).round().astype(np.int64)
        due = (ends <= now) & (ends >= tracker.head.start)
        if self.settled is not None:
            due &= ends > self.settled
        for start, end in tracker.unobserved(now).tolist():
            due &= (ends <= start) | (times >= end)
        window = tracker.time[tracker.rows]
        came = tracker.event_count - len(window) + window.searchsorted(ends, "right") - before
        terms = np.ones((*due.shape, 1 + _COLUMNS))
        terms[:, :, 1] = rates[:, _COLUMNS - 1 :] - came
        terms[:, :, 2:] = rates[:, None, : _COLUMNS - 1] * horizons[:, None] - came[:, :, None]
        with np.errstate(over="ignore"):
            return np.asarray((terms**2).sum(axis=0, where=due[:, :, None]))
