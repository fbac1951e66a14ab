"""Shedding the noise of many weights: it can only add to one that is truly 0."""

import numpy as np

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.estimation.objective import Point
from tickhawk.engine.estimation.quadratic import bounded_step
from tickhawk.engine.estimation.terms import Terms

_MANY_SCALES = 4
_GONE = 0.3
"""Standard errors: a priced weight that ends below this is dropped."""


def shed_noise(point: Point, terms: Terms, inflation: float) -> Point:
    """The maximum over those weights that can pay a price of about z standard errors.

    The price falls as a weight grows, so a clear one pays next to nothing. z is 2, or 1 where there
    are few scales to pick from. It works on the quadratic model that `terms` give at the maximum.
    """
    z, size = 2.0 if len(point.decays) >= _MANY_SCALES else 1.0, point.theta.shape[1]
    shed = point.theta.copy()
    baselines = size - point.weights[0].size
    for target, theta in enumerate(point.theta):
        curvature = terms.curvature[target, :size, :size] / inflation
        slope, precision = terms.slope[target, :size] / inflation, curvature.diagonal().clip(min=0)
        sharpness, kept = np.sqrt(precision) * (np.arange(size) >= baselines), precision > 1e-30
        for _ in range(2):
            price = z * sharpness / (1 + (shed[target] * sharpness / z) ** 2)
            shed[target] = _maximum(theta, slope - price, curvature, kept)
        kept[baselines:] &= (shed[target] * sharpness)[baselines:] >= _GONE
        untouched = not theta[~kept].any()
        shed[target] = theta if untouched else _maximum(theta, slope, curvature, kept)
    return Point(shed, point.decays)


def _maximum(theta: Floats, slope: Floats, curvature: Floats, kept: Mask) -> Floats:
    """Of the quadratic model around `theta`, with all but the `kept` parameters at 0."""
    found, block = np.zeros(len(theta)), curvature[kept]
    slope = slope[kept] + block[:, ~kept] @ theta[~kept]
    block = np.ascontiguousarray(block[:, kept]) * (1 + 1e-9 * np.eye(len(slope)))
    found[kept] = theta[kept] + bounded_step(block, slope, -theta[kept])
    return found
