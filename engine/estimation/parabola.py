"""The quadratic model of an objective, which stands in for it near one point."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.estimation.objective import Optimum, Point
from tickhawk.engine.estimation.quadratic import bounded_steps
from tickhawk.engine.estimation.terms import LEAST_SCALE, MOST_SCALE, Terms

MANY_EVENTS = 8000
"""With so many, a likelihood is a parabola for a nat around its peak; with more, for further."""


@np.errstate(all="ignore")  # A model that is no guide shows in its gains.
def summit(point: Point, terms: Terms, near: Point) -> tuple[Optimum, Floats]:
    """The maximum of the model that `terms` give at `point`, and each target's gain from there.

    The search starts `near` the answer. If the terms hold the decay, that moves too.
    """
    (theta, decays), (value, slope, curvature, cost) = point, terms
    size, move = theta.shape[1], np.zeros(slope.shape)
    move[:, :size] = near.theta - theta
    move[:, size:] = math.log(near.decays[0] / decays[0])
    # As in a climb, the curvature is divided by EM's multiplier; here by a change of units.
    scale = np.sqrt((1 + slope / np.maximum(cost, 1e-9)).clip(LEAST_SCALE, MOST_SCALE))
    scale[:, size:] = 1.0
    slope, move = slope * scale, move / scale
    free = cost[:, :size] > 1e-9  # A type with no events has no cost, as a source or a target.
    pull = slope - (curvature @ move[:, :, None])[:, :, 0]
    lower = -near.theta / scale[:, :size]
    if slope.shape != theta.shape:
        move += _joined_step(curvature, pull, lower, free)
        decays = decays * math.exp(min(max(move[0, size], -1.0), 1.0))
    else:
        move += bounded_steps(curvature, pull, lower, free)
    gains = ((slope - (curvature @ move[:, :, None])[:, :, 0] / 2) * move).sum(axis=1)
    move *= scale
    top = Point((theta + move[:, :size]).clip(min=0), decays)
    top.theta[top.theta < 1e-13 * np.maximum(theta, near.theta)] = 0  # What rounding left.
    total = float(value.sum() + gains.sum())
    return Optimum(top, total, 0, math.isfinite(total), curvature), gains


def _joined_step(curvature: Floats, slope: Floats, lower: Floats, free: Mask) -> Floats:
    """One programme for all the targets, which share their last parameter, the log decay."""
    targets, size = lower.shape
    bounds, free = np.append(lower, -math.inf)[None], np.append(free, True)[None]
    if targets == 1:
        return bounded_steps(curvature, slope, bounds, free)
    places = np.full((targets, size + 1), lower.size)
    places[:, :size] = np.arange(lower.size).reshape(lower.shape)
    matrix = np.zeros((1, lower.size + 1, lower.size + 1))
    matrix[0, places[:, :, None], places[:, None, :]] = curvature
    matrix[0, -1, -1] = curvature[:, size, size].sum()
    pull = np.append(slope[:, :size], slope[:, size].sum())[None]
    return bounded_steps(matrix, pull, bounds, free).take(places)
