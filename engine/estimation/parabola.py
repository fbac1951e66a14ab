"""The quadratic model of an objective, which stands in for it near one point."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.objective import Optimum, Point
from tickhawk.engine.estimation.quadratic import bounded_step
from tickhawk.engine.estimation.terms import Terms

MANY_EVENTS = 8000
"""With so many, a likelihood is a parabola for a nat around its peak; with more, for further."""


def summit(point: Point, terms: Terms, near: Point) -> tuple[Optimum, Floats]:
    """The maximum of the model that `terms` give at `point`, and each target's gain from there.

    The search starts `near` the answer. If the terms hold the decay, that moves too.
    """
    (theta, decays), (value, slope, curvature, _) = point, terms
    size, move = theta.shape[1], np.zeros(slope.shape)
    move[:, :size] = near.theta - theta
    move[:, size:] = math.log(near.decays[0] / decays[0])
    pull = slope - (curvature @ move[:, :, None])[:, :, 0]
    if slope.shape == theta.shape:
        for i in range(len(theta)):
            move[i] += bounded_step(curvature[i], pull[i], -near.theta[i])
    else:
        move += _joined_step(curvature, pull, near.theta)
        decays = decays * math.exp(min(move[0, size], 1.0))
    gains = ((slope - (curvature @ move[:, :, None])[:, :, 0] / 2) * move).sum(axis=1)
    top = Point((theta + move[:, :size]).clip(min=0), decays)
    top.theta[top.theta < 1e-13 * np.maximum(theta, near.theta)] = 0  # What rounding left.
    total = float(value.sum() + gains.sum())
    return Optimum(top, total, 0, math.isfinite(total)), gains


def _joined_step(curvature: Floats, slope: Floats, theta: Floats) -> Floats:
    """One programme for all the targets, which share their last parameter, the log decay."""
    targets, size = theta.shape
    places = np.full((targets, size + 1), theta.size)
    places[:, :size] = np.arange(theta.size).reshape(theta.shape)
    matrix = np.zeros((theta.size + 1,) * 2)
    np.add.at(matrix, (places[:, :, None], places[:, None, :]), curvature)
    pull = np.append(slope[:, :size], slope[:, size].sum())
    return bounded_step(matrix, pull, np.append(-theta, -math.inf))[places]
