"""The non-parametric kernel: steps on log-spaced lags, each with a weight of its own."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.errors import InputError
from tickhawk.engine.estimation.lag_counts import count_lags
from tickhawk.engine.estimation.likelihood import Likelihood
from tickhawk.engine.estimation.objective import NO_HESSIAN, Additive, Terms, event_weights, join
from tickhawk.engine.estimation.terms import LEAST_INTENSITY
from tickhawk.engine.events.window import Window
from tickhawk.engine.model import Model
from tickhawk.engine.ticks import SECOND

STEPS_PER_DECADE = 6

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
    low, high = (STEPS_PER_DECADE * math.log10(x) for x in (shortest, window.duration * 1e7))
    powers = np.arange(math.ceil(low - 1e-9), max(math.floor(high), math.ceil(low)) + 1)
    ticks = np.round(10 ** (powers / STEPS_PER_DECADE) / tick).astype(np.int64)
    return np.unique(np.append(0, ticks)) * tick


class StepLikelihood(Additive):
    """Its features are counted afresh in each pass, so its memory does not grow with the bins."""

    def __init__(self, likelihood: Likelihood, edges: Ints) -> None:
        if likelihood.window.history is not None:
            raise InputError("the nonparametric kernel cannot take in the events before a window")
        super().__init__(likelihood, SECOND / np.diff(edges))
        window = likelihood.window
        self.edges, self._weights = edges, event_weights(likelihood)
        reached = (_observed_time(likelihood, window.time + edge) for edge in edges)
        areas = [np.bincount(window.type, b - a, len(window.types)) for a, b in pairwise(reached)]
        exposure = likelihood.problem.basis_integral
        self.integral = np.append(exposure, np.transpose(areas) * self.decays)
        self.usable &= self.integral > 0

    def terms(self, theta: Floats, *, hessian: bool = False) -> Terms:
        self.passes += 1
        loss, gradient = theta @ self.integral, np.tile(self.integral, (len(theta), 1))
        second = np.zeros(theta.shape + theta.shape[1:]) if hessian else NO_HESSIAN
        for target, rows, features in step_features(self.likelihood.window, self.edges):
            weights = self._weights[rows]
            intensity = np.maximum(features @ theta[target], LEAST_INTENSITY)
            loss[target] -= weights @ np.log(intensity)
            gradient[target] -= (weights / intensity) @ features
            if hessian:
                features *= (np.sqrt(weights) / intensity)[:, None]
                second[target] += features.T @ features
        return Terms(loss, gradient, second)

    def model(self, theta: Floats) -> Model:
        return replace(super().model(theta), lags=self.edges / SECOND)


def step_features(window: Window, edges: Ints) -> Iterator[tuple[int, Ints, Floats]]:
    """In chunks: a type, the rows of some of its events, and (1, S_jk) at each of them."""
    types, bins = len(window.types), len(edges) - 1
    passed, counts = np.zeros(bins + 1, np.int64), np.zeros((types, bins))
    heights, chunk = np.tile(SECOND / np.diff(edges), types), _CHUNK_NUMBERS // bins
    for first in range(0, len(window.time), chunk):
        codes = window.type[first : first + chunk]
        found = np.empty((len(codes), types, bins))
        count_lags(window.time, window.type, edges, first, passed, counts, found)
        for target in range(types):
            rows = np.flatnonzero(codes == target)
            features = np.ones((len(rows), 1 + types * bins))
            np.multiply(found[rows].reshape(-1, types * bins), heights, out=features[:, 1:])
            yield target, first + rows, features


def model_edges(model: Model) -> Ints:
    """A step model's lags in ns."""
    assert model.lags is not None, "only a step kernel has lags"
    return (model.lags * SECOND).round().astype(np.int64)


def step_marks(window: Window, model: Model) -> tuple[Floats, Floats, float]:
    """For each event, ∫λ of its type since that type's last event, and of all types since the last
    of any (NaN at the window's start and in outages); and the gain over Poisson, in nats an event.
    """
    likelihood = Likelihood(replace(window, half_life=None))
    edges, time = likelihood.problem.edges, window.time
    at_edges, piece = _compensator(window, model, edges), edges[1:].searchsorted(time)
    unseen = np.diff(at_edges, axis=0) * (np.arange(len(edges) - 1) % 2)[:, None]
    spent = _compensator(window, model, time) - unseen.cumsum(axis=0)[piece]
    scored = (piece % 2 == 0) & (time > window.start)
    rescaled, expected = np.full((2, len(time)), np.nan)
    expected[scored] = np.diff(spent[scored].sum(axis=1), prepend=0)
    for code in range(len(window.types)):
        rows = scored & (window.type == code)
        rescaled[rows] = np.diff(spent[rows, code], prepend=0)
    objective = StepLikelihood(likelihood, model_edges(model))
    points = objective.poisson(), join(model.baseline, model.weights)
    plain, own = (float(objective.terms(theta).loss.sum()) for theta in points)
    return rescaled, expected, (plain - own) / len(time)


def _compensator(window: Window, model: Model, times: Ints) -> Floats:
    """∫λ dt [time, type] from the window's start to each of `times` (ns), outages included."""
    total: Floats = np.outer((times - window.start) / SECOND, model.baseline)
    edges = model_edges(model)
    for source in range(len(window.types)):
        own = window.time[window.type == source] - window.start
        sums = np.append(0, own.cumsum())
        previous = np.zeros(len(times), np.int64)
        for place, edge in enumerate(edges):
            # Σ (lag − edge)₊ in integers: it may wrap around, but its differences are exact.
            shifted = times - window.start - edge
            count = own.searchsorted(shifted)
            beyond = count * shifted - sums[count]
            if place:
                spent = (previous - beyond) / (edge - edges[place - 1])
                total += np.outer(spent, model.weights[:, source, place - 1])
            previous = beyond
    return total


def _observed_time(likelihood: Likelihood, times: Ints) -> Floats:
    """The exposure up to each of `times`, with the forgetting weight applied."""
    edges, fade = likelihood.problem.edges, likelihood.problem.fade

    def mass(instants: Ints) -> Floats:
        seconds = (instants - edges[-1]) / SECOND
        return np.asarray(np.exp(fade * seconds) / fade if fade else seconds)

    piece = edges[1:-1].searchsorted(times)
    observed = np.arange(len(edges) - 1) % 2 == 0
    before = np.append(0, (np.diff(mass(edges)) * observed).cumsum())
    inside = mass(times.clip(max=edges[-1])) - mass(edges)[piece]
    total: Floats = before[piece] + observed[piece] * inside
    return total
