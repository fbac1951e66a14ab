"""The non-parametric kernel: steps on log-spaced lags, each with a weight of its own."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints, Mask
from tickhawk.engine.errors import InputError
from tickhawk.engine.estimation.newton import ROUGH, maximise
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.terms import HESSIAN, LEAST_INTENSITY, Terms
from tickhawk.engine.events.window import Window
from tickhawk.engine.jit import kernel, signed
from tickhawk.engine.model import Model
from tickhawk.engine.ticks import SECOND

STEPS_PER_DECADE = 6

_PRICE_OF_A_STEP = 2.0
"""In nats: what each weight above 0 must earn for longer lags to be kept."""

_FIRST_STEP_GAPS = 30
"""The first step is wide enough to hold this many of the gaps between events."""

_FINEST = 10_000
"""Nanoseconds."""

_CHUNK_NUMBERS = 1 << 17


def step_edges(window: Window, clock: float) -> Ints:
    """Lags in ns, from 0 to a hundredth of the window.

    They are whole ticks of the clock, so that each bin holds as many possible lags as it is wide.
    """
    tick, gaps = round(clock * SECOND), np.diff(window.time)
    gaps = gaps[gaps > 0]
    rank = min(_FIRST_STEP_GAPS, len(gaps) // 4)
    shortest = max(int(np.partition(gaps, rank)[rank]) if len(gaps) else 0, tick, _FINEST)
    low, high = (STEPS_PER_DECADE * math.log10(x) for x in (shortest, window.open_seconds * 1e7))
    powers = np.arange(math.ceil(low - 1e-9), max(math.floor(high), math.ceil(low)) + 1)
    ticks = np.round(10 ** (powers / STEPS_PER_DECADE) / tick).astype(np.int64)
    return np.asarray(np.unique(np.append(0, ticks)) * tick)


def best_reach(objective: Objective, clock: float) -> Floats:
    """The steps' `decays`: half a decade of the longest lags is dropped while that pays.

    Steps that the kernel does not reach would only gather noise, all of it above 0.
    """
    decays = SECOND / np.diff(step_edges(objective.window, clock))
    best, warm = -math.inf, None
    for count in range(len(decays), 0, -(STEPS_PER_DECADE // 2)):
        start = warm and Point.of(warm.theta[:, 0], warm.weights[:, :, :count], decays[:count])
        warm, value, *_ = maximise(objective, decays[:count], start, tolerance=ROUGH)
        if value < best:
            break
        if (score := value - _PRICE_OF_A_STEP * np.count_nonzero(warm.weights)) > best:
            best, reach = score, count
    return decays[:reach]


@dataclass(eq=False)
class StepLikelihood(Objective):
    """Its `decays` are one over the steps' widths. Its features are counted afresh in each pass,
    so its memory does not grow with the steps.
    """

    _areas: dict[tuple[int, int], Floats] = field(default_factory=dict, init=False)
    """For each step: the observed time that it covers after the events of each type."""

    compiled = False

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        window, (theta, decays) = self.window, point
        if window.history.size:
            raise InputError("the nonparametric kernel cannot take in the events before a window")
        edges, weights, types = _edges(decays), window.event_weights(), len(theta)
        areas = np.transpose([self._area(*step) for step in pairwise(edges.tolist())])
        terms.cost[:] = np.append(self.problem.basis_integral, areas * decays)
        terms.value[:], terms.slope[:] = -theta @ terms.cost[0], -terms.cost
        terms.curvature[work >= HESSIAN] = 0.0
        passed, counts = np.zeros(len(edges), np.int64), np.zeros((types, len(decays)))
        chunk = _CHUNK_NUMBERS // len(decays)
        for first in range(0, len(window.time), chunk):
            codes = window.type[first : first + chunk]
            found = np.empty((len(codes), theta.shape[1]))
            _count_lags(window.time, window.type, edges, first, passed, counts, found)
            for target in np.flatnonzero(work).tolist():
                rows = np.flatnonzero(codes == target)
                features, own = found[rows], weights[first + rows]
                intensity = np.maximum(features @ theta[target], LEAST_INTENSITY)
                terms.value[target] += own @ np.log(intensity)
                terms.slope[target] += (own / intensity) @ features
                if work[target] >= HESSIAN:
                    features *= (np.sqrt(own) / intensity)[:, None]
                    terms.curvature[target] += features.T @ features

    def _area(self, low: int, high: int) -> Floats:
        if (low, high) not in self._areas:
            window = self.window
            ends = [window.observed(window.time + lag, window.fade) for lag in (low, high)]
            areas = np.bincount(window.type, ends[1] - ends[0], len(window.types))
            self._areas[low, high] = areas.astype(np.float64)
        return self._areas[low, high]

    def model(self, point: Point) -> Model:
        return replace(super().model(point), lags=_edges(point.decays) / SECOND)


def _edges(decays: Floats) -> Ints:
    return np.append(0, (SECOND / decays).round().astype(np.int64).cumsum())


@kernel
def _count_lags(
    time: Ints, type: Codes, edges: Ints, first: int, passed: Ints, counts: Floats, out: Floats
) -> None:
    """Fill `out` with the features (1, S_jk) of the events from `first` on, at O(steps) an event.

    `passed[e]` counts the events whose lag is past edge e. It and `counts`, the events of each
    type in each step, start as zeros and carry over from one call to the next.
    """
    types, steps = counts.shape
    heights = SECOND / (edges[1:] - edges[:-1])
    for row in range(len(out)):
        now, out[row, 0] = time[first + row], 1.0
        for e in range(steps + 1):
            while now - time[passed[e]] > edges[e]:
                source = signed(type[passed[e]])
                passed[e] += 1
                if e < steps:
                    counts[source, e] += 1
                if e > 0:
                    counts[source, e - 1] -= 1
        for source in range(types):
            for e in range(steps):
                out[row, 1 + source * steps + e] = counts[source, e] * heights[e]
