"""The linear model's maximum for each kernel, warm-started from the fit of an earlier window."""

import math

import numpy as np

from tickhawk.engine.fitting.decays import multiscale_decays
from tickhawk.engine.fitting.likelihood import Likelihood, Parameters
from tickhawk.engine.fitting.newton import Optimum, highest_peak, maximise_weights, nearest_peak
from tickhawk.engine.results import Fit

_RIVAL_PACE = 0.5
"""The nats that a distant decay is assumed to gain, at most, from each new event."""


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
    exposure, counts = window.exposure, likelihood.counts.tolist()
    poisson = sum(count * (math.log(count / exposure) - 1) for count in counts if count)
    if window.half_life:
        poisson *= likelihood.problem.basis_integral[0] / exposure
    followed = None
    if previous is not None and previous.rival_gain is not None:
        old = previous.model
        start = Parameters(old.baseline[:, None], old.decays, old.weights)
        followed = nearest_peak(likelihood, bounds, start)
        new_events = len(window.time) - int(window.time.searchsorted(previous.end, "right"))
        rival = previous.rival_gain + _RIVAL_PACE * new_events
        if not followed.converged:
            followed = None
        elif followed.value - poisson > rival:
            return followed, rival
    optimum = highest_peak(likelihood, bounds, followed)
    # However long the lead, look again before half of the window is new.
    lead = min(optimum.lead, _RIVAL_PACE * len(window.time) / 2)
    return optimum, optimum.value - poisson - lead
