"""Maximum likelihood for the linear model by Newton's method: the engine's own estimator."""

from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.climb_decay import climb_decay
from tickhawk.engine.estimation.likelihood import Likelihood, Parameters, pad_decays
from tickhawk.engine.estimation.newton_step import climb_weights

_EM_STEPS = 3
"""A cold start takes these first: they are cheap, and show which weights will end at 0."""


class Optimum(NamedTuple):
    """Where a climb ended."""

    point: Parameters
    value: float
    """The log-likelihood, less the penalty if there was one."""
    passes: int
    converged: bool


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
        min(max(start.decays.item(), bounds[0]), bounds[1]),
        *bounds,
        theta,
        _prices(likelihood, theta, penalty),
    )
    return Optimum(likelihood.unpack(theta, np.array((decay,))), value, passes, converged)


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
