"""Maximum likelihood for the linear model by Newton's method: the engine's own estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.fitting.likelihood import Likelihood, Parameters, pad_decays
from tickhawk.engine.kernels.climb_decay import climb_decay
from tickhawk.engine.kernels.climb_weights import climb_weights
from tickhawk.engine.kernels.scan import SPACING, scan

_EM_STEPS = 8
"""A cold start takes these first: they are cheap, and show which weights will end at 0."""

_SAMPLES = 4096
_MANY_SAMPLES = 32_768


@dataclass(frozen=True, slots=True, eq=False)
class Optimum:
    """Where a climb ended."""

    point: Parameters
    value: float
    """The log-likelihood, less the penalty if there was one."""
    passes: int
    converged: bool
    lead: float = 0.0
    """After a search over the decay: by how many nats this peak beat every distant decay."""


def maximise_weights(
    likelihood: Likelihood,
    decays: Floats,
    start: Parameters | None = None,
    penalty: Floats | None = None,
) -> Optimum:
    """The maximum at fixed decays. There is only one, so `start` changes nothing but the speed.

    `penalty[target, source]` is a price on each entry of the branching matrix: the Lagrange
    multiplier of a constraint on it.
    """
    theta = likelihood.pack(start or _even_start(likelihood, decays))
    value, passes, converged = climb_weights(
        likelihood.problem,
        likelihood.counts,
        pad_decays(decays),
        len(decays),
        theta,
        _prices(likelihood, theta, penalty),
        0 if start else _EM_STEPS if len(decays) > 1 else 1,
    )
    return Optimum(likelihood.unpack(theta, decays), value, passes, converged)


def nearest_peak(
    likelihood: Likelihood,
    bounds: tuple[float, float],
    start: Parameters,
    penalty: Floats | None = None,
) -> Optimum:
    """The local maximum in weights and decay that lies uphill of `start`."""
    theta = likelihood.pack(start)
    value, decay, passes, converged = climb_decay(
        likelihood.problem,
        likelihood.counts,
        min(max(start.decays[0], bounds[0]), bounds[1]),
        *bounds,
        theta,
        _prices(likelihood, theta, penalty),
    )
    return Optimum(likelihood.unpack(theta, np.array((decay,))), value, passes, converged)


def highest_peak(
    likelihood: Likelihood, bounds: tuple[float, float], known: Optimum | None = None
) -> Optimum:
    """The global maximum: profile the decay on a grid, and climb every peak that might be it.

    `known` is a peak of this likelihood that has been climbed already.
    """
    lowest, highest = bounds
    steps = math.ceil(math.log(highest / lowest, SPACING))
    grid = [lowest * SPACING**step for step in range(steps + 1)]
    profile = _quick_profile if likelihood.is_simple else _exact_profile
    gains, baselines, weights, doubt = profile(likelihood, grid)
    # A peak between two grid points stands higher than either.
    floor = 0.85 * max(gains) - doubt - 2
    walled = [-math.inf, *gains, -math.inf]
    peaks = [g for g, gain in enumerate(gains) if walled[g] < gain >= max(walled[g + 2], floor)]
    best, top, passes = known, None, 0
    for g in sorted(peaks, key=lambda g: -gains[g]):
        place = g + _vertex(*walled[g : g + 3])
        decay = lowest * SPACING**place
        if (
            known
            and abs(math.log(known.point.decays[0] / decay)) < 0.5
            and known.point.weights.any()
        ):
            found = known
        else:
            near = min(g + 1, len(gains) - 1) if place > g else max(g - 1, 0)
            mix = abs(place - g)
            baseline, weight = ((1 - mix) * x[g] + mix * x[near] for x in (baselines, weights))
            found = nearest_peak(
                likelihood, bounds, Parameters(baseline, np.array((decay,)), weight)
            )
            passes += found.passes
        if best is None or found is best or (found.converged and found.value > best.value):
            best, top = found, g
    assert best is not None, "a finite profile has a highest point"
    lead = 0.0
    if top is not None:
        rivals = [gain for g, gain in enumerate(gains) if abs(g - top) > 1]
        lead = gains[top] - max(rivals, default=0.0)
    return replace(best, passes=passes + (known.passes if known else 0), lead=lead)


def _quick_profile(
    likelihood: Likelihood, grid: list[float]
) -> tuple[list[float], Floats, Floats, float]:
    """Gains over Poisson, baselines and weights along the grid, and how far off a gain may be."""
    events = len(likelihood.window.time)
    for samples in (_SAMPLES, _MANY_SAMPLES):
        gains, baselines, weights = scan(likelihood.problem, grid[0], len(grid), samples)
        gains = gains[: len(grid)].tolist()
        # A log ratio of mean g a term has a variance of about 2g, or more when it is skewed.
        doubt = 4 * math.sqrt(
            (6 * max(*gains, 0) + events / samples) * max(events / samples - 1, 0)
        )
        if doubt <= max(*gains, 0) / 2:
            break
    return gains, baselines.reshape(-1, 1, 1), weights.reshape(-1, 1, 1, 1), doubt


def _exact_profile(
    likelihood: Likelihood, grid: list[float]
) -> tuple[list[float], Floats, Floats, float]:
    optima = [maximise_weights(likelihood, np.array((decay,))) for decay in grid]
    least = min(optimum.value for optimum in optima)
    return (
        [optimum.value - least for optimum in optima],
        np.array([optimum.point.baseline for optimum in optima]),
        np.array([optimum.point.weights for optimum in optima]),
        0.0,
    )


def _vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through three evenly spaced values peaks, from the middle one."""
    bend = 2 * middle - left - right
    return (right - left) / (2 * bend) if 0 < bend < math.inf else 0.0


def _even_start(likelihood: Likelihood, decays: Floats) -> Parameters:
    """Half of each type's events from the baseline, and the rest evenly from all the kernels."""
    counts = likelihood.counts
    baseline = counts[:, None] / (2 * likelihood.window.exposure)
    matrix = counts[:, None] / np.maximum(counts, 1) / (2 * len(counts) * len(decays))
    return Parameters(baseline, decays, np.repeat(matrix[:, :, None], len(decays), axis=2))


def _prices(likelihood: Likelihood, theta: Floats, penalty: Floats | None) -> Floats:
    prices = np.zeros(theta.shape)
    if penalty is not None:
        width = (theta.shape[1] - likelihood.offset) // len(theta)
        prices[:, likelihood.offset :] = np.repeat(penalty, width, axis=1)
    return prices
