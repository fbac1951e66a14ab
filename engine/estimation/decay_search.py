"""The search over the decay of the `exp` kernel, whose likelihood can have several peaks."""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.likelihood import Likelihood, Parameters
from tickhawk.engine.estimation.newton import Optimum, maximise_weights, nearest_peak
from tickhawk.engine.estimation.scan import SPACING, scan
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.results import Fit

_STEP = math.log(SPACING)
_SAMPLES, _MANY_SAMPLES = 4096, 32_768

_FLAT = 0.025
"""A lone peak loses about a tenth of its gain at a distance of 1 in log decay. Where the profile
loses less than this share, a second peak may lie between two grid points."""

_SAME, _DISTANT = 0.3, 0.8
"""In log decay: a start within the first reaches the same peak; past the second lies a rival."""


class Search(NamedTuple):
    best: Optimum
    lead: float
    """By how many nats it beat every distant decay."""


class _Profile(NamedTuple):
    """Along the grid: the gain over Poisson, and the parameters that give it."""

    gains: list[float]
    baselines: Floats
    weights: Floats
    doubt: float = 0.0
    """How far off a gain may be."""


def highest_peak(
    likelihood: Likelihood,
    bounds: tuple[float, float],
    known: Optimum | None = None,
    known_gain: float | None = None,
) -> Search:
    """The global maximum: profile the decay on a grid, and climb every peak that might be it.

    `known` is a peak that has been climbed already, and `known_gain` its gain over Poisson.
    """
    lowest, highest = bounds
    points = math.ceil(math.log(highest / lowest) / _STEP) + 1
    if likelihood.is_simple:
        profile = _quick_profile(likelihood, lowest, points, known_gain)
    else:
        profile = _exact_profile(likelihood, lowest, points)
    gains = profile.gains
    found = [known] if known else []
    places = [_place(known, lowest)] if known and np.count_nonzero(known.point.weights) else []

    def apart(place: float) -> float:
        return min([abs(place - other) for other in places], default=math.inf) * _STEP

    def climb(place: float) -> None:
        if apart(place) > _SAME:
            found.append(nearest_peak(likelihood, bounds, _start(profile, lowest, place)))
            places.append(_place(found[-1], lowest))

    # A peak between two grid points stands higher than either.
    top = max(gains)
    floor, walled = 0.85 * top - profile.doubt - 2, [-math.inf, *gains, -math.inf]
    heights = gains.copy()
    for g, gain in enumerate(gains):
        if gain >= floor and walled[g] < gain >= walled[g + 2]:
            shift, heights[g] = _vertex(*walled[g : g + 3])
            climb(g + shift)
    top = max(heights)
    flat = False
    for g, gain in enumerate(gains):
        if gain >= floor and top > 1:
            distance = min(apart(g), _STEP)
            if distance > _SAME and top - gain < _FLAT * top * distance**2 + 0.5:
                climb(g)
                flat = True

    best = found[0]
    for other in found[1:]:
        if other.converged and (other.value > best.value + 1e-8 or not best.converged):
            best = other
    at = _place(best, lowest)
    rivals = (height for g, height in enumerate(heights) if abs(g - at) * _STEP > _DISTANT)
    lead = 0.0 if flat else top - max(rivals, default=0.0)
    passes = sum(optimum.passes for optimum in found)
    return Search(best._replace(passes=passes), lead)


def rival_growth(window: Window, previous: Fit, gain: float, earlier_gain: float) -> float:
    """The nats that a distant decay may have gained since the previous fit: generous, not a bound.

    It allows for what the followed peak gained, from `earlier_gain` to `gain`, for half that pace
    again, for chance, and for a surge in the rate, which a slow decay would explain.
    """
    events = len(window.time)
    new = events - int(window.time.searchsorted(previous.end, "right"))
    usual = events * (window.end - previous.end) / (window.end - window.start)
    surge = new * math.log(new / usual) - new + usual if new > usual > 0 else 0.0
    followed = max(gain - earlier_gain, 0) + max(gain, 0) * new / events / 2
    return followed + math.sqrt(new) + 2 * surge


def _quick_profile(
    likelihood: Likelihood, lowest: float, points: int, gain: float | None
) -> _Profile:
    """From a sample of the events, unless the gain is too small to show in it."""
    events = len(likelihood.window.time)

    def doubt(gain: float, samples: int) -> float:
        # A log ratio of mean g a term has a variance of about 2g, or more when it is skewed.
        return 4 * math.sqrt((6 * max(gain, 0) + events / samples) * max(events / samples - 1, 0))

    for samples in (_SAMPLES, _MANY_SAMPLES):
        if samples == _SAMPLES and gain is not None and doubt(gain, samples) > max(gain, 0) / 2:
            continue
        table = scan(likelihood.problem, lowest, points, samples)
        gains = table[0, :points].tolist()
        gain = max(*gains, 0.0)
        if (error := doubt(gain, samples)) <= gain / 2:
            break
    return _Profile(gains, table[1, :, None, None], table[2, :, None, None, None], error)


def _exact_profile(likelihood: Likelihood, lowest: float, points: int) -> _Profile:
    decays = lowest * SPACING ** np.arange(points)
    optima = [maximise_weights(likelihood, decay) for decay in decays[:, None]]
    least = min(optimum.value for optimum in optima)
    return _Profile(
        [optimum.value - least for optimum in optima],
        np.array([optimum.point.baseline for optimum in optima]),
        np.array([optimum.point.weights for optimum in optima]),
    )


def _place(optimum: Optimum, lowest: float) -> float:
    """Where its decay stands, counted in grid points."""
    return math.log(optimum.point.decays.item() / lowest) / _STEP


def _start(profile: _Profile, lowest: float, place: float) -> Parameters:
    left, mix = int(place), place % 1
    baseline, weights = profile.baselines[left], profile.weights[left]
    if mix:
        baseline = baseline + mix * (profile.baselines[left + 1] - baseline)
        weights = weights + mix * (profile.weights[left + 1] - weights)
    return Parameters(baseline, np.array((lowest * SPACING**place,)), weights)


def _vertex(left: float, middle: float, right: float) -> tuple[float, float]:
    """Where the parabola through three evenly spaced values peaks, and how high."""
    bend = 2 * middle - left - right
    if not 0 < bend < math.inf:
        return 0.0, middle
    shift = (right - left) / (2 * bend)
    return shift, middle + bend * shift**2 / 2
