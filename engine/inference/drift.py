"""The branching ratio when the baseline has clearly moved inside the window.

The window is fitted again under baselines that step at change points of the event rate, and under
piecewise linear ones, with even knots or with knots that follow a cycle. BIC, which is slow to add
a parameter, says whether one of them beats slow excitation. If so, AIC says which: the drift that
too stiff a baseline leaves over goes straight into the ratio, while too supple a baseline takes
little out of it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.objective import Basis, Objective, Optimum, Point
from tickhawk.engine.inference.noise import shed_noise
from tickhawk.engine.inference.peak import Peak, rough
from tickhawk.engine.inference.rate import change_points, cycle
from tickhawk.engine.model.branching import spectral_radius

_KNOTS = (9, 5, 3, 2)
_FINER_KNOTS = (17, 33)

_ENOUGH_EVENTS = 1000
_TREND = 0.95
"""With such a ratio slow excitation follows a trend as well as a line does, and pays as much."""

_RANKING = 8
"""Times the usual tolerance, for fits that are only compared."""

_SLOWEST = 100.0
"""Decay times the window: beside a moving baseline, anything slower counts as baseline."""


class _Candidate(NamedTuple):
    objective: Objective
    optimum: Optimum
    extra: int
    """Its parameters less those of the fit under a constant baseline."""


def drifting_fit(wide: Peak, seconds: Floats, floor: float) -> Point | None:
    """The fit under the best moving baseline, noise shed; `None` if none beats slow excitation.

    `wide` is the peak at all time scales, and `seconds` are the events' on the observed clock.
    """
    window, search = wide.objective.window, _Search(wide)
    # Fast clusters make counts vary by 1 / (1 − n)² times as much as Poisson's.
    least_gain = search.price * (1 + search.types) / max(1 - floor, 0.05) ** 2
    rows = change_points(seconds, window.exposure, least_gain)
    counts = sorted({len(rows) >> halvings for halvings in range(len(rows).bit_length())})[::-1]
    search.descend([Basis(np.sort(window.time[rows[:count]])) for count in counts])
    search.descend([search.lines(count) for count in _KNOTS])
    if wave := cycle(window):
        search.descend([search.waves(*wave, knots=2)])
    if not search.found:  # A constant baseline has not won if no other could be fitted.
        raise ArithmeticError("no fit under a moving baseline converged")
    if not search.drifts:
        return None
    if wave:
        search.refine(search.waves(*wave, knots=6))
    for count in _FINER_KNOTS:
        if not search.refine(search.lines(count)):
            break
    objective, ranked, _ = search.best
    best = wide.climb(objective, ranked.point, rough(window))
    return shed_noise(objective, best if best.converged else ranked, wide.inflation)


class _Search:
    """The fits under the baselines tried so far."""

    def __init__(self, wide: Peak) -> None:
        self._wide, self._window, top = wide, wide.objective.window, wide.top.point
        self.types = int(np.count_nonzero(wide.objective.counts))
        self.price = wide.inflation * math.log(max(wide.events, 8.0)) / 2
        scales = max(np.count_nonzero(top.decays * self._window.open_seconds > _SLOWEST), 1)
        self._start = wide.objective.start(top.decays[:scales], top)
        # Set in simulation: among few events, a handful of slow clusters look just like steps.
        self._steady = wide.top.value + wide.inflation * 1.5 * (_ENOUGH_EVENTS / wide.events - 1)
        if spectral_radius(top.weights) > _TREND:
            self._steady -= self.price
        self.found: list[_Candidate] = []
        self.drifts = False

    @property
    def best(self) -> _Candidate:
        """By AIC."""
        return max(self.found, key=lambda c: c.optimum.value - self._wide.inflation * c.extra)

    def lines(self, knots: int) -> Basis:
        return self._lines_through(np.arange(1, knots - 1) / (knots - 1))

    def waves(self, period: float, peak: float, knots: int) -> Basis:
        """Lines with so many knots in each cycle, one of them at its peak."""
        step = period / knots
        first = (peak - step / 4) % step + step / 4
        return self._lines_through(np.arange(first, 1 - step / 4, step))

    def _lines_through(self, shares: Floats) -> Basis:
        window = self._window
        return Basis(np.unique([window.start, *window.instants(shares), window.end]), True)

    def descend(self, bases: Sequence[Basis]) -> None:
        """Fit the first of nested baselines, and then those that might still show drift.

        The likelihood of each one bounds those of the simpler ones after it.
        """
        bound, start = math.inf, self._start
        for basis in bases:
            if self._shows_drift(bound, self._extra(basis)) and (found := self._fit(basis, start)):
                bound, start = found.value, found.point
            if self.drifts:
                return

    def refine(self, basis: Basis) -> bool:
        """Fit one more baseline; say whether it is now the best."""
        found = self._fit(basis, self.best.optimum.point)
        return self.best.optimum is found

    def _shows_drift(self, value: float, extra: int) -> bool:
        return value - self.price * extra > self._steady

    def _extra(self, basis: Basis) -> int:
        """A change point costs its place as well as a level for each type."""
        places = 0 if basis.lines else len(basis.knots)
        return self.types * (basis.size - 1) + places

    def _fit(self, basis: Basis, start: Point) -> Optimum | None:
        objective = replace(self._wide.objective, basis=basis)
        optimum = self._wide.climb(
            objective, self._spread(start, basis), _RANKING * rough(self._window)
        )
        if not optimum.converged:
            return None
        self.found.append(_Candidate(objective, optimum, self._extra(basis)))
        self.drifts = self.drifts or self._shows_drift(optimum.value, self._extra(basis))
        return optimum

    def _spread(self, start: Point, basis: Basis) -> Point:
        """`start`, with its background events spread over a new basis as all the events are."""
        window, counts = self._window, self._wide.objective.counts
        inner = basis.knots[:-1] + np.diff(basis.knots) // 2 if basis.lines else basis.knots
        edges = np.concatenate([(window.start,), inner, (window.end + 1,)])
        rows = window.time.searchsorted(edges)
        seconds = np.diff(window.observed(edges)) + window.exposure / len(window.time)
        shape = (np.diff(rows) + 1) / seconds / len(window.time)
        background = np.maximum(counts - start.weights.sum(axis=2) @ counts, 0.1 * counts)
        return Point.of(background[:, None] * shape, start.weights, start.decays)
