"""The branching ratio when the baseline may move inside the window.

A moving baseline looks like self-excitation. The window is fitted again under baselines that step
at change points of the event rate, and under piecewise linear ones, and BIC chooses among them all.
"""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.diagnostics.peak import Peak, climb
from tickhawk.engine.diagnostics.rate import change_points
from tickhawk.engine.fitting.likelihood import Basis, Likelihood, Parameters
from tickhawk.engine.fitting.newton import Optimum
from tickhawk.engine.fitting.peaks import highest_peak

_CHANGE_POINTS = 4
_KNOTS = (9, 5, 3, 2)
_FINER_KNOTS = (17, 33)
"""Tried only for as long as the finest lines so far are the best baseline."""

_SLOW = 1000.0
"""Decay times the window: a slower kernel may owe its place as the highest peak to drift."""


def drifting_fit(peak: Peak, seconds: Floats) -> Parameters | None:
    """The fit under the best moving baseline, or `None` if the constant one is better."""
    window = peak.likelihood.window
    rows = change_points(seconds, window.exposure, _CHANGE_POINTS)
    steps = [Basis(np.sort(window.time[rows[:count]])) for count in range(len(rows), 0, -1)]
    search = _Search(peak)
    search.descend(steps)
    search.descend([search.lines(count) for count in _KNOTS])
    for coarser, count in zip((_KNOTS[0], *_FINER_KNOTS), _FINER_KNOTS, strict=False):
        if search.basis and search.basis.lines and search.basis.size == coarser:
            search.descend([search.lines(count)])
    return search.best.point if search.basis else None


class _Search:
    """The best baseline so far, by BIC."""

    def __init__(self, peak: Peak) -> None:
        self._peak, self._window = peak, peak.likelihood.window
        self._types = int(np.count_nonzero(peak.likelihood.counts))
        self._price = peak.inflation * math.log(max(peak.events, 2.0)) / 2
        self._starts = [peak.top.point, *_faster_peak(peak)]
        self.best, self._score = peak.top, peak.top.value
        self.basis: Basis | None = None

    def lines(self, knots: int) -> Basis:
        start, length = self._window.start, self._window.end - self._window.start
        return Basis(np.unique([start + length * k // (knots - 1) for k in range(knots)]), True)

    def descend(self, bases: Sequence[Basis]) -> None:
        """Try nested baselines, richest first: its likelihood bounds those of the rest."""
        bound, starts = math.inf, self._starts
        for basis in bases:
            # A change point costs its place as well as a level for each type.
            extra = self._types * (basis.size - 1) + (0 if basis.lines else len(basis.knots))
            if bound - self._price * extra <= self._score:
                continue
            if found := self._fit(basis, starts):
                bound, starts = found.value, [found.point]
                if (score := found.value - self._price * extra) > self._score:
                    self.best, self._score, self.basis = found, score, basis

    def _fit(self, basis: Basis, starts: Sequence[Parameters]) -> Optimum | None:
        likelihood = Likelihood(self._window, basis)
        optima = [
            climb(likelihood, self._peak.bounds, self._level(start, likelihood)) for start in starts
        ]
        return max((o for o in optima if o.converged), key=lambda o: o.value, default=None)

    def _level(self, start: Parameters, likelihood: Likelihood) -> Parameters:
        """`start`, with its mean baseline spread over a new basis as the events are."""
        window, basis = self._window, likelihood.basis
        inner = basis.knots[:-1] + np.diff(basis.knots) // 2 if basis.lines else basis.knots
        edges = np.concatenate([(window.start,), inner, (window.end + 1,)])
        rows = window.time.searchsorted(edges)
        shape = (rows[1:] - rows[:-1] + 1) / (edges[1:] - edges[:-1] + 1)
        shape *= (window.end - window.start) / len(window.time)
        counts = likelihood.counts
        background = np.maximum(counts - start.weights.sum(axis=2) @ counts, 0.1 * counts)
        return Parameters(
            np.outer(background / window.exposure, shape), start.decays, start.weights
        )


def _faster_peak(peak: Peak) -> list[Parameters]:
    """Where the decay is fitted and slow, the best of the much faster ones: a second start."""
    decay, window = float(peak.top.point.decays[0]), peak.likelihood.window
    if not peak.bounds or decay * window.duration > _SLOW or 10 * decay >= peak.bounds[1]:
        return []
    return [highest_peak(peak.likelihood, (10 * decay, peak.bounds[1])).best.point]
