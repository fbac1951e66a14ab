"""The search over the `exp` kernel's decay, in which any objective can have several peaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import Bounds
from tickhawk.engine.estimation.newton import ROUGH, maximise
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.scan import SPACING, scan
from tickhawk.engine.events.window import Window
from tickhawk.engine.ticks import SECOND

_STEP = math.log(SPACING)
_SAMPLES = 4096, 8192, 32_768

_NEAR_TOP = 0.85
"""A grid point with less of the top's gain hides no higher peak."""

_RANKED = 2e-3
"""Of the gain."""

_FLAT = 0.025
"""A lone peak loses about a tenth of its gain at a distance of 1 in log decay. Where the profile
loses less than this share, a second peak may lie between two grid points."""
_COSTLY_GAIN = 2000.0
"""Where climbs are not compiled, that share is of at most this gain."""

_SAME, _DISTANT = 0.3, 0.8 / _STEP
"""A start this near in log decay reaches the same peak; past so many steps lies a rival."""
_NEARS = math.exp(_SAME * 0.9)

Solver: TypeAlias = Callable[[Floats, Point | None, Bounds | None], Optimum]
"""From decays and a start to the maximum there; given bounds, to the nearest peak in the decay."""


@dataclass(slots=True)
class Trail:
    """What one window's search leaves for the next. Gains are over the Poisson process, in nats."""

    end: int
    gain: float
    rival: float
    """The most that a distant decay may gain."""
    profile: Floats | None = None
    """Where each decay takes a fit of its own, rows of: its log, the most that it may gain, and the
    parameters that it last had."""


def best_decay(
    objective: Objective, bounds: Bounds, solve: Solver, last: Optimum | None, trail: Trail | None
) -> tuple[Optimum, Trail]:
    """Keep to the `last` peak, and search all decays when another could have overtaken it."""
    window, poisson, followed, gain = objective.window, objective.poisson_value(), None, None
    profile = None
    if last and trail and last.converged:
        followed, gain = last, last.value - poisson
        growth = _rival_growth(window, trail, gain)
        if trail.profile is not None:
            profile = trail.profile.copy()
            profile[:, 1] += growth
        if gain > trail.rival + growth:
            return followed, Trail(window.end, gain, trail.rival + growth, profile)
    best, lead, profile = highest_peak(objective, bounds, solve, followed, gain, profile)
    return best, Trail(window.end, best.value - poisson, best.value - poisson - lead, profile)


def highest_peak(
    objective: Objective,
    bounds: Bounds,
    solve: Solver,
    known: Optimum | None = None,
    known_gain: float | None = None,
    profile: Floats | None = None,
) -> tuple[Optimum, float, Floats | None]:
    """The global maximum, and its lead over every distant decay: profile the decay on a grid, and
    climb every peak that might be it. `known` is a peak that has been climbed already.
    The `profile`, given and returned, is a `Trail`'s.
    """
    lowest, highest = bounds
    points = math.ceil(math.log(highest / lowest) / _STEP) + 1
    if objective.is_simple:
        gains, thetas, doubt = _quick_profile(objective, lowest, points, known_gain)
        profile = None
    else:
        profile, doubt = _exact_profile(objective, lowest, points, known_gain, profile), 0.0
        least = profile[:, 1].min() if known_gain is None else 0.0
        gains = (profile[:, 1] - least).tolist()
        thetas = profile[:, 2:].reshape(len(gains), len(objective.counts), -1)

    def place_of(optimum: Optimum) -> float:
        return math.log(optimum.point.decays[0] / lowest) / _STEP

    found = [known] if known else []
    places = [place_of(known)] if known and np.count_nonzero(known.point.theta[:, 1:]) else []

    def apart(place: float) -> float:
        return min([abs(place - other) for other in places]) * _STEP if places else math.inf

    def climb(place: float) -> None:
        if apart(place) <= _SAME:
            return
        theta, mix = thetas[int(place)], place % 1
        theta = theta + mix * (thetas[int(place) + 1] - theta) if mix else theta
        start = Point(theta, np.array((lowest * SPACING**place,)))
        # It is given up once it nears a peak that is known, and a rough climb can tell that.
        below = max([lowest * SPACING**p * _NEARS for p in places if p < place], default=0.0)
        above = min([lowest * SPACING**p / _NEARS for p in places if p > place], default=math.inf)
        limits = max(below, lowest), min(above, highest)
        if places and objective.compiled and not (objective.is_simple or objective.limit):
            start = maximise(objective, start.decays, start, limits, _ranking(known_gain)).point
            if not below * 1.001 < start.decays[0] < above / 1.001:
                return
        peak = solve(start.decays, start, limits)
        if below * 1.001 < peak.point.decays[0] < above / 1.001:
            found.append(peak)
            places.append(place_of(peak))

    # A peak between two grid points stands higher than either.
    top = max(gains)
    floor, walled = _NEAR_TOP * top - doubt - 2, [-math.inf, *gains, -math.inf]
    heights = gains.copy()
    for g, gain in enumerate(gains):
        if gain >= floor and walled[g] < gain >= walled[g + 2]:
            shift, heights[g] = _vertex(*walled[g : g + 3])
            climb(g + shift)
    top = max(heights)
    flat, slack = False, _FLAT * (top if objective.compiled else min(top, _COSTLY_GAIN))
    for g, gain in enumerate(gains):
        if gain >= floor and top > 1:
            distance = min(apart(g), _STEP)
            if distance > _SAME and top - gain < slack * distance**2 + 0.5:
                climb(g)
                flat = True

    best = found[0]
    for other in found[1:]:
        if other.converged and (other.value > best.value + 1e-8 or not best.converged):
            best = other
    at = place_of(best)
    rivals = heights[: max(math.ceil(at - _DISTANT), 0)] + heights[math.floor(at + _DISTANT) + 1 :]
    rivals += [top + peak.value - best.value for peak in found if abs(place_of(peak) - at) > 0.1]
    lead = 0.0 if flat else top - max(rivals or [0.0])
    return best._replace(passes=sum([other.passes for other in found])), lead, profile


def refine_decay(solve: Solver, decays: Floats, warm: Point | None, bounds: Bounds) -> Optimum:
    """The nearest peak, by Brent's method: for an objective with no derivatives in the decay."""
    from scipy.optimize import minimize_scalar  # Late: it takes longer to import than most fits.

    decays = decays.clip(*bounds)
    tried = {0.0: solve(decays, warm, None)}

    def loss(shift: float) -> float:
        nearest = tried[min(tried, key=lambda other: abs(other - shift))]
        tried[shift] = solve(decays * math.exp(shift), nearest.point, None)
        return -tried[shift].value

    reach = np.log(np.array(bounds) / decays).clip(-_STEP, _STEP)
    if reach[0] < reach[1]:
        minimize_scalar(loss, bounds=reach, method="bounded", options={"xatol": 2e-4})
    shift, best = max(tried.items(), key=lambda pair: pair[1].value)
    if abs(shift) > 0.99 * _STEP and best.value > tried[0.0].value + 1e-3:
        best = tried[shift] = refine_decay(solve, best.point.decays, best.point, bounds)
    return best._replace(passes=sum(optimum.passes for optimum in tried.values()))


def _rival_growth(window: Window, trail: Trail, gain: float) -> float:
    """The nats that a distant decay may have gained since the last search: generous, not a bound.

    It allows for what the followed peak gained meanwhile, for half that pace again, for chance,
    and for a surge in the rate, which a slow decay would explain.
    """
    events = len(window.time)
    new = events - int(window.time.searchsorted(trail.end, "right"))
    usual = events * (window.end - trail.end) / (window.end - window.start)
    surge = new * math.log(new / usual) - new + usual if new > usual > 0 else 0.0
    followed = max(gain - trail.gain, 0) + max(gain, 0) * new / events / 2
    return followed + math.sqrt(new) + 2 * surge


def _quick_profile(
    objective: Objective, lowest: float, points: int, gain: float | None
) -> tuple[list[float], Floats, float]:
    """Along the grid: the gains, the parameters that give them, and how far off a gain may be.

    It works from a sample of the events, unless the gain is too small to show in it.
    """
    events = len(objective.window.time)

    def doubt(gain: float, samples: int) -> float:
        # A log ratio of mean g a term has a variance of about 2g, or more when it is skewed.
        return 4 * math.sqrt((6 * max(gain, 0) + events / samples) * max(events / samples - 1, 0))

    for samples in _SAMPLES:
        if samples < _SAMPLES[-1] and gain is not None and doubt(gain, samples) > max(gain, 0) / 2:
            continue
        table = scan(objective.problem, lowest, points, samples)
        gains = table[0, :points].tolist()
        gain = max(*gains, 0.0)
        if (error := doubt(gain, samples)) <= gain / 2:
            break
    return gains, table[1:].T[:, None], error


def _exact_profile(
    objective: Objective, lowest: float, points: int, gain: float | None, earlier: Floats | None
) -> Floats:
    """A `Trail`'s profile, from a fit at each decay that `earlier` allows to come near the `gain`.

    A decay that is spent within the shortest gap gains nothing.
    """
    gaps = np.diff(objective.window.time)
    shortest = int(gaps[gaps > 0].min(initial=objective.window.end - objective.window.start))
    decays, poisson = lowest * SPACING ** np.arange(points), objective.poisson_value()
    decays = decays[: 1 + decays.searchsorted(3 * SECOND / shortest)]
    logs, types, point = np.log(decays), len(objective.counts), None
    rows, least = np.full((len(logs), 2 + types * (1 + types)), math.inf), -math.inf
    if earlier is not None and gain is not None:
        rows = earlier[np.abs(earlier[:, 0] - logs[:, None]).argmin(axis=1)]
        rows[:, 1], least = np.interp(logs, earlier[:, 0], earlier[:, 1]), _NEAR_TOP**2 * gain - 2
    rows[:, 0] = logs
    for g in np.flatnonzero(rows[:, 1] >= least)[::-1].tolist():
        # EM steps make a cold start the cheaper one, where there are any.
        warm, decay = None if objective.additive else point, decays[g : g + 1].copy()
        warm = Point(rows[g, 2:].reshape(types, -1), decay) if least > -math.inf else warm
        point, value, *_ = maximise(objective, decay, warm, tolerance=_ranking(gain))
        rows[g, 1], rows[g, 2:] = value - poisson, point.theta.ravel()
    return rows


def _ranking(gain: float | None) -> float:
    """The tolerance of fits that are only compared, at about this gain."""
    return max(ROUGH, _RANKED * (gain or 0.0))


def _vertex(left: float, middle: float, right: float) -> tuple[float, float]:
    """Where the parabola through three evenly spaced values peaks, and how high."""
    bend = 2 * middle - left - right
    if not 0 < bend < math.inf:
        return 0.0, middle
    shift = (right - left) / (2 * bend)
    return shift, middle + bend * shift**2 / 2
