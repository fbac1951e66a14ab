"""Forecasts that follow the slow level of the rate, where a fit cannot be taken at its word.

Past a few seconds, counts are mostly a matter of that level, which one baseline for a whole window
misses. And a forecast multiplies the error of a branching ratio near 1 without limit.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.history import slowest_for, state_at
from tickhawk.engine.events.window import NO_HISTORY, Window
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Assessment, Fit
from tickhawk.engine.ticks import SECOND

_LASTING_DOUBTS = {"baseline_drift", "slow_clustering", "kernel_too_short", "poor_fit"}
_DOUBTED_WINDOWS = 4
"""One window seldom shows all that is slow, so a market that has shown it is doubted for longer."""
_HINT = 0.02
"""So much of the ratio above its floor is enough while the window fills, as at a market's open."""

_DECAYS = 1 / np.array((10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0))
_DECAYS.setflags(write=False)  # Like a model's, so that `state_at` is compiled for one kind.
_BINS, _SHARPNESS = 40, 3.0
"""The lifetimes are tried on so many bins, and weighed by this power of their errors' inverse."""
_SHARES = np.arange(_BINS + 1) / _BINS
_PRIOR = 0.05
"""Lifetimes at the window's mean rate, which steady a level that has just come out of an outage."""

_SLOW_DECAY, _SLOW_KEPT = 0.5, 0.3
"""The level does most of the work of the scales that are slower than this."""

_HIGHEST_RATIO, _HIGHEST_SPREAD = 0.85, 0.95
"""The branching ratios of the models that give the expected count, and the spread around it."""


def slow_level(
    fit: Fit, window: Window, until: int | None = None, at_end: Floats | None = None
) -> Floats | None:
    """Each type's rate at the window's end, as a mean of exponentially weighted ones.

    `None` if nothing gives a reason to doubt the fit; `until` is what `doubted_until` gave.
    The history `at_end` of the window saves going through its events.
    """
    flags, until = set(fit.flags), doubted_until(fit, until, window)
    unsure = "near_critical" in flags and ("too_few_events" in flags or not fit.assessment)
    doubted = unsure or "past_critical" in flags or (until is not None and fit.end < until)
    if fit.branching_ratio is None or not doubted:
        return None

    def level_of(stop: int, history: Floats, start: int) -> Floats:
        events = window.time[:stop], window.type[:stop]
        return state_at(*events, history, start, _DECAYS, window.end, len(window.types))

    if at_end is not None and slowest_for(window.length or 1.0) <= _DECAYS[-1]:
        sums = level_of(0, at_end, window.end) - level_of(0, window.history, window.start)
    else:
        sums = level_of(len(window.time), NO_HISTORY, window.start)
    passed, events = window.time.searchsorted(window.instants(_SHARES)), np.array(fit.events)
    return _blend(
        sums, window.edges, events / fit.duration_seconds, passed, window.exposure / _BINS
    )


@brief_kernel
def _blend(sums: Floats, edges: Ints, mean: Floats, passed: Ints, bin_seconds: float) -> Floats:
    """Each lifetime's rate, weighed by how well it foresaw the counts in the window's bins."""
    level, total = np.zeros(len(mean)), 0.0
    for k in range(len(_DECAYS)):
        kept = math.exp(-_DECAYS[k] * bin_seconds)
        weighted = weights = observed = 0.0
        error = 1e-9
        for b in range(1, len(passed) - 1):
            weighted, weights = weighted * kept + passed[b] - passed[b - 1], weights * kept + 1
            error += (weighted / weights - passed[b + 1] + passed[b]) ** 2
        for e in range(len(edges)):
            observed += (e % 2 * 2 - 1) * math.exp(_DECAYS[k] * (edges[e] - edges[-1]) * 1e-9)
        merit = error**-_SHARPNESS
        total += merit
        for i in range(len(mean)):
            level[i] += merit * (max(sums[i, k], 0.0) + _PRIOR * mean[i]) / (observed + _PRIOR)
    for i in range(len(mean)):
        level[i] /= total
    return level


def doubted_until(fit: Fit, earlier: int | None, window: Window) -> int | None:
    """Up to when a stream's fits are in doubt, given this one and what `earlier` ones showed."""
    length, found = window.length or window.duration, fit.assessment or Assessment()
    if not _LASTING_DOUBTS.isdisjoint(fit.flags):
        return fit.end + round(_DOUBTED_WINDOWS * length * SECOND)
    slow = (found.branching_ratio_adjusted or 0.0) - (found.branching_ratio_floor or 0.0)
    if window.open_seconds < length and slow > _HINT:
        return max(earlier or fit.start, fit.start + round(length * SECOND))
    return earlier


def for_mean(model: Model, level: Floats | None) -> Model:
    """The model whose expected counts are published."""
    if level is None:
        return model
    return _held_to(level, model, _SLOW_KEPT, _HIGHEST_RATIO)


def for_spread(model: Model, level: Floats | None) -> Model:
    """The model to simulate: slow clustering spreads counts, whatever their expected number."""
    return model if level is None else _held_to(level, model, 1.0, _HIGHEST_SPREAD)


def _held_to(level: Floats, model: Model, slow_kept: float, ratio: float) -> Model:
    """With `level` as its mean rates. G·level ≤ ratio·level keeps G's spectral radius within it."""
    weights = model.weights.copy()
    baseline = _hold(level, model.decays, weights, slow_kept, ratio)
    return Model(model.types, baseline, model.decays, weights)


@brief_kernel
def _hold(level: Floats, decays: Floats, weights: Floats, slow_kept: float, ratio: float) -> Floats:
    """Cut the weights down, in place; give the baseline."""
    baseline = np.empty(len(level))
    for i in range(len(level)):
        caused = 0.0
        for j in range(len(level)):
            for k in range(len(decays)):
                weights[i, j, k] *= slow_kept if decays[k] < _SLOW_DECAY else 1.0
                caused += weights[i, j, k] * level[j]
        kept = min(ratio * level[i] / max(caused, 1e-100), 1.0)
        baseline[i] = level[i] - kept * caused
        for j in range(len(level)):
            for k in range(len(decays)):
                weights[i, j, k] *= kept
    return baseline
