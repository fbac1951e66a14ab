"""Shedding the noise of many weights: it can only add to one that is truly 0."""

import numpy as np

from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.parabola import MANY_EVENTS
from tickhawk.engine.estimation.quadratic import bounded_steps

_MANY_SCALES = 4
_GONE = 0.3
"""Standard errors: a priced weight that ends below this is dropped."""


def shed_noise(objective: Objective, top: Optimum, inflation: float) -> Point:
    """The maximum over those weights that can pay a price of about z standard errors.

    The price falls as a weight grows, so a clear one pays next to nothing. z is 2, or 1 where there
    are few scales to pick from. It works on the quadratic model at the objective's `top`.
    """
    point, curvature = top.point, top.curvature
    if curvature is None or len(objective.window.time) < MANY_EVENTS:
        # Among few events, even a climb's short last step changes a weight's curvature.
        curvature = objective.terms(point, playing=point.theta > 0).curvature
    z, size = 2.0 if len(point.decays) >= _MANY_SCALES else 1.0, point.theta.shape[1]
    theta, curvature = point.theta, np.ascontiguousarray(curvature[:, :size, :size])
    precision = curvature.diagonal(axis1=1, axis2=2) / inflation
    kept = (theta > 0) & (precision > 1e-30)
    weight = np.arange(size) >= size - point.weights[0].size
    sharpness, shed = np.sqrt(precision * kept) * weight, theta
    for _ in range(2):
        price = z * sharpness / (1 + (shed * sharpness / z) ** 2)
        shed = theta + bounded_steps(curvature, -inflation * price, -theta, kept)
    kept &= ~weight | (shed * sharpness >= _GONE)
    step = bounded_steps(curvature, np.zeros(theta.shape), -theta, kept)
    return Point(theta + step, point.decays)
