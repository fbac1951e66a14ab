"""The branching ratio when the baseline may move inside the window.

A moving baseline looks like self-excitation. The window is fitted again under baselines that step
at change points of the event rate, and under piecewise linear ones, with even knots or with knots
that follow a cycle. BIC, which is slow to add a parameter, says whether the baseline moved. If it
did, AIC says how: the drift that too stiff a baseline leaves over goes straight into the ratio,
while too supple a baseline takes little out of it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decay_search import highest_peak
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import CONSTANT, Basis, Objective, Optimum, Point
from tickhawk.engine.inference.peak import Peak
from tickhawk.engine.inference.rate import change_points, cycle

_CHANGE_POINTS = 4
_KNOTS = (9, 5, 3, 2)
_FINER_KNOTS = (17, 33)

_SLOW = 1000.0
"""Decay times the window: a slower kernel may owe its place as the highest peak to drift."""
_SLOWEST = 50.0
"""The same: beside a moving baseline, anything slower counts as baseline."""


class _Candidate(NamedTuple):
    optimum: Optimum
    extra: int
    """Its parameters less those of the plain fit."""


def drifting_fit(peak: Peak, seconds: Floats) -> Point | None:
    """The fit under the best moving baseline, or `None` if the constant one is good enough."""
    window, search = peak.objective.window, _Search(peak)
    search.doubt_excitation()
    rows = change_points(seconds, window.exposure, _CHANGE_POINTS)
    search.descend([Basis(np.sort(window.time[rows[:n]])) for n in range(len(rows), 0, -1)])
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
    return search.best.optimum.point


class _Search:
    """The fits under the baselines tried so far."""

    def __init__(self, peak: Peak) -> None:
        self._peak, self._window = peak, peak.objective.window
        self._types = int(np.count_nonzero(peak.objective.counts))
        self._price = peak.inflation * math.log(max(peak.events, 8.0)) / 2
        self._slow = bool(peak.bounds) and peak.top.point.decays[0] * self._window.duration < _SLOW
        self._starts = [peak.top.point, *self._faster_peak()]
        self.found: list[_Candidate] = []
        self._steady = peak.top.value
        """The best score, by BIC, of a constant baseline."""
        self.drifts = False

    @property
    def best(self) -> _Candidate:
        """By AIC."""
        return max(self.found, key=lambda c: c.optimum.value - self._peak.inflation * c.extra)

    def lines(self, knots: int) -> Basis:
        start, length = self._window.start, self._window.end - self._window.start
        return Basis(np.unique([start + length * k // (knots - 1) for k in range(knots)]), True)

    def waves(self, period: float, peak: float, knots: int) -> Basis:
        """Lines with so many knots in each cycle, one of them at its peak."""
        step, start = period / knots, self._window.start
        shares = np.arange((peak - step / 4) % step + step / 4, 1 - step / 4, step)
        inner = start + (shares * (self._window.end - start)).astype(np.int64)
        return Basis(np.unique([start, *inner, self._window.end]), True)

    def descend(self, bases: Sequence[Basis]) -> None:
        """Fit the first of nested baselines, and then those that might still show drift.

        The likelihood of each one bounds those of the simpler ones after it.
        """
        bound, starts = math.inf, self._starts
        for basis in bases:
            if self._shows_drift(bound, self._extra(basis)) and (found := self._fit(basis, starts)):
                bound, starts = found.value, [found.point]
                self._add(found, self._extra(basis))
            if self.drifts:
                return

    def doubt_excitation(self) -> None:
        """A slow kernel follows a trend as well as a line does: try lines with no kernel at all."""
        point, counts = self._peak.top.point, self._peak.objective.counts
        if not self._slow:
            return
        saved = int(np.count_nonzero(point.weights)) + 1
        calm = self._peak.objective.poisson(point.decays)
        prohibitive = self._peak.priced(np.full((len(counts), len(counts)), 1e3 * counts.sum()))
        for basis in (CONSTANT, *map(self.lines, _KNOTS[-2:])):
            if found := self._fit(basis, [calm], prohibitive):
                extra = self._extra(basis) - saved
                if basis is CONSTANT:
                    self._steady = max(self._steady, found.value - self._price * extra)
                else:
                    self._add(found, extra)

    def refine(self, basis: Basis) -> bool:
        """Fit one more baseline; say whether it is now the best."""
        found = self._fit(basis, [self.best.optimum.point])
        if found:
            self._add(found, self._extra(basis))
        return self.best.optimum is found

    def _add(self, optimum: Optimum, extra: int) -> None:
        self.found.append(_Candidate(optimum, extra))
        self.drifts = self.drifts or self._shows_drift(optimum.value, extra)

    def _shows_drift(self, value: float, extra: int) -> bool:
        return value - self._price * extra > self._steady

    def _extra(self, basis: Basis) -> int:
        """A change point costs its place as well as a level for each type."""
        return self._types * (basis.size - 1) + (0 if basis.lines else len(basis.knots))

    def _fit(
        self, basis: Basis, starts: Sequence[Point], objective: Objective | None = None
    ) -> Optimum | None:
        objective = replace(objective or self._peak.objective, basis=basis)
        if bounds := self._peak.bounds:
            bounds = min(max(bounds[0], _SLOWEST / self._window.duration), bounds[1]), bounds[1]
        optima = [self._peak.climb(objective, self._spread(at, basis), bounds) for at in starts]
        return max((o for o in optima if o.converged), key=lambda o: o.value, default=None)

    def _spread(self, start: Point, basis: Basis) -> Point:
        """`start`, with its background events spread over a new basis as all the events are."""
        window, counts = self._window, self._peak.objective.counts
        inner = basis.knots[:-1] + np.diff(basis.knots) // 2 if basis.lines else basis.knots
        edges = np.concatenate([(window.start,), inner, (window.end + 1,)])
        rows = window.time.searchsorted(edges)
        shape = (rows[1:] - rows[:-1] + 1) / (edges[1:] - edges[:-1] + 1)
        shape *= (window.end - window.start) / len(window.time) / window.exposure
        background = np.maximum(counts - start.weights.sum(axis=2) @ counts, 0.1 * counts)
        return Point.of(background[:, None] * shape, start.weights, start.decays)

    def _faster_peak(self) -> list[Point]:
        """For a slow fitted decay, the best of the much faster ones: a second start."""
        bounds, lowest = self._peak.bounds, 10 * float(self._peak.top.point.decays[0])
        if not (self._slow and bounds and lowest < bounds[1]):
            return []
        objective = self._peak.objective
        return [highest_peak(objective, (lowest, bounds[1]), partial(maximise, objective))[0].point]
