"""Forecasts that follow the slow level of the rate, where a fit cannot be taken at its word.

Past a few seconds, counts are mostly a matter of that level, which one baseline for a whole window
misses. And a forecast multiplies the error of a branching ratio near 1 without limit.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.events.history import slowest_for, state_at
from tickhawk.engine.events.window import NO_HISTORY, Window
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
_PER_NANOSECOND = _DECAYS / SECOND
_BINS, _SHARPNESS = 40, 3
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
    when, none = (_DECAYS, window.end, len(window.types)), (window.time[:0], window.type[:0])
    if at_end is not None and slowest_for(window.length or 1.0) <= _DECAYS[-1]:
        sums = state_at(*none, at_end, window.end, *when)
        sums -= state_at(*none, window.history, window.start, *when)
    else:
        sums = state_at(window.time, window.type, NO_HISTORY, window.start, *when)
    sums = np.maximum(sums[:, : len(_DECAYS)], 0.0)
    edges = np.exp((window.edges[:, None] - window.end) * _PER_NANOSECOND)
    observed = (edges[1::2] - edges[::2]).sum(axis=0)
    mean = np.array(fit.events)[:, None] / fit.duration_seconds
    return np.asarray((sums + _PRIOR * mean) / (observed + _PRIOR) @ _merits(window))


def doubted_until(fit: Fit, earlier: int | None, window: Window) -> int | None:
    """Up to when a stream's fits are in doubt, given this one and what `earlier` ones showed."""
    length, found = window.length or window.duration, fit.assessment or Assessment()
    if not _LASTING_DOUBTS.isdisjoint(fit.flags):
        return fit.end + round(_DOUBTED_WINDOWS * length * SECOND)
    slow = (found.branching_ratio_adjusted or 0.0) - (found.branching_ratio_floor or 0.0)
    if window.open_seconds < length and slow > _HINT:
        return max(earlier or fit.start, fit.start + round(length * SECOND))
    return earlier


def _merits(window: Window) -> Floats:
    """Each lifetime's share of the level, by how well it foresaw the counts in the window."""
    passed = window.time.searchsorted(window.instants(_SHARES))
    counts = passed[1:] - passed[:-1]
    misses = _memory(round(math.log2(window.exposure / _BINS) * 4)) @ counts - counts[1:]
    errors = (misses * misses).sum(axis=1) + 1e-9
    merits = (errors.min() / errors) ** _SHARPNESS
    return np.asarray(merits / merits.sum())


@lru_cache(maxsize=8)
def _memory(quarter_octaves: int) -> Floats:
    """[lifetime, bin after the first, earlier bin]: its share, for bins of about that length."""
    back = np.subtract.outer(np.arange(_BINS - 1), np.arange(_BINS))
    ages = back.clip(min=0) * 2 ** (quarter_octaves / 4)
    weights = np.exp(-(_DECAYS[:, None, None] * ages).clip(max=50)) * (back >= 0)
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def for_mean(model: Model, level: Floats | None) -> Model:
    """The model whose expected counts are published."""
    if level is None:
        return model
    weights = model.weights * np.where(model.decays < _SLOW_DECAY, _SLOW_KEPT, 1.0)
    return _held_to(level, model, weights, _HIGHEST_RATIO)


def for_spread(model: Model, level: Floats | None) -> Model:
    """The model to simulate: slow clustering spreads counts, whatever their expected number."""
    return model if level is None else _held_to(level, model, model.weights, _HIGHEST_SPREAD)


def _held_to(level: Floats, model: Model, weights: Floats, ratio: float) -> Model:
    """With `level` as its mean rates. G·level ≤ ratio·level keeps G's spectral radius within it."""
    caused = weights.sum(axis=2) @ level
    kept = np.minimum(ratio * level / caused.clip(min=1e-100), 1.0)
    return replace(model, baseline=level - kept * caused, weights=weights * kept[:, None, None])
