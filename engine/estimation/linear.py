"""The linear model's maximum for each kernel, warm-started from the fit of an earlier window."""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.estimation.decay_search import highest_peak, rival_growth
from tickhawk.engine.estimation.decays import multiscale_decays
from tickhawk.engine.estimation.likelihood import Likelihood, Parameters
from tickhawk.engine.estimation.newton import Optimum, maximise_weights, nearest_peak
from tickhawk.engine.model.results import Fit


def fit_multiscale(likelihood: Likelihood, clock: float, previous: Fit | None) -> Optimum:
    """Start from the last fit's weights, at the scales that the two windows share."""
    decays = multiscale_decays(likelihood.window, clock)
    if previous is not None:
        old = previous.model
        weights = old.weights
        if old.decays is not decays:
            weights = weights @ np.isclose(old.decays[:, None], decays, atol=0)
        optimum = maximise_weights(
            likelihood, decays, Parameters(old.baseline[:, None], decays, weights)
        )
        if optimum.converged:
            return optimum
    return maximise_weights(likelihood, decays)


def fit_exp(
    likelihood: Likelihood, bounds: tuple[float, float], previous: Fit | None
) -> tuple[Optimum, float]:
    """Follow the last peak, and search all decays again when another could have overtaken it.

    Gains are over the Poisson process. Gives the optimum, and the most that a rival may now gain.
    """
    window = likelihood.window
    exposure = window.exposure
    weight = likelihood.problem.basis_integral[0] / exposure if window.half_life else 1.0
    poisson = weight * _poisson(likelihood.counts.tolist(), exposure)
    followed, gain = None, None
    if previous is not None and previous.rival_gain is not None:
        old = previous.model
        start = Parameters(old.baseline[:, None], old.decays, old.weights)
        if (climbed := nearest_peak(likelihood, bounds, start)).converged:
            followed, gain = climbed, climbed.value - poisson
            earlier = weight * _poisson(previous.events, previous.duration_seconds)
            rival = previous.rival_gain
            rival += rival_growth(window, previous, gain, previous.log_likelihood - earlier)
            if gain > rival:
                return followed, rival
    best, lead = highest_peak(likelihood, bounds, followed, gain)
    return best, best.value - poisson - lead


def _poisson(counts: Sequence[int], exposure: float) -> float:
    return sum([count * (math.log(count / exposure) - 1) for count in counts if count])
