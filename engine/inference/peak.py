"""The maximum of a window's likelihood, as the start of other climbs."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import decay_bounds, resolution
from tickhawk.engine.estimation.likelihood import Likelihood, Parameters
from tickhawk.engine.estimation.newton import Optimum, maximise_weights, nearest_peak
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND


@dataclass(frozen=True, slots=True, eq=False)
class Peak:
    """The unconstrained maximum under a constant baseline."""

    likelihood: Likelihood
    bounds: tuple[float, float] | None
    """The limits of the decay, where it is fitted."""
    top: Optimum
    inflation: float
    """Σw² / Σw over the events' forgetting weights: the scale of a likelihood-ratio statistic."""
    events: float
    """The effective number, (Σw)² / Σw²."""

    @classmethod
    def near(cls, window: Window, fit: Fit, settings: Settings) -> Self:
        """Climb from a fit, which another loss or a constraint may have left off the peak."""
        likelihood, model = Likelihood(window), fit.model
        bounds = decay_bounds(window, resolution(window)) if settings.fits_decay else None
        start = Parameters(model.baseline[:, None], model.decays, model.weights)
        inflation, events = 1.0, float(len(window.time))
        if window.half_life:
            weights = np.exp2((window.time - window.end) / (SECOND * window.half_life))
            inflation = float(weights @ weights / weights.sum())
            events = float(weights.sum()) / inflation
        return cls(likelihood, bounds, climb(likelihood, bounds, start), inflation, events)


def climb(
    likelihood: Likelihood,
    bounds: tuple[float, float] | None,
    start: Parameters,
    penalty: Floats | None = None,
) -> Optimum:
    """The maximum uphill of `start`, in the decay too if it has `bounds`."""
    if bounds:
        return nearest_peak(likelihood, bounds, start, penalty)
    return maximise_weights(likelihood, start.decays, start, penalty)


def ratio_gradient(matrix: Floats, events: float) -> Floats:
    """The derivative of the branching ratio in each entry of the branching matrix.

    It is u·vᵀ / uᵀv, from the left and right leading eigenvectors. Where influence runs one way
    only, uᵀv may be 0 and the derivative infinite; entries are raised by their noise to avoid that.
    """
    if len(matrix) == 1:
        return np.ones((1, 1))
    raised = np.maximum(matrix, 0.1 / math.sqrt(events))
    left, right = _leading_vector(raised.T), _leading_vector(raised)
    return np.outer(left, right) / (left @ right)


def _leading_vector(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eig(matrix)
    vector: Floats = np.abs(vectors[:, values.real.argmax()])
    return vector
