"""The link F in λ = F(score), and ∫λ between events where it has no closed form."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot, simd

LINEAR, EXP, SIGMOID = 0, 1, 2
LINKS = {"linear": LINEAR, "exp": EXP, "sigmoid": SIGMOID}

Shape = tuple[int, float]
"""One of `LINKS`, and the sigmoid's ceiling."""

_HIGHEST_SCORE = math.log(1e9)
"""One event a nanosecond, the most that a type can have: it keeps an explosive model finite."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@hot
def apply_link(score: float, link: Shape) -> float:
    if link[0] == LINEAR:
        return score
    if link[0] == EXP:
        return math.exp(min(score, _HIGHEST_SCORE))
    return link[1] / (1 + math.exp(-score))


@hot
def integrate_link(lanes: Floats, row: int, intercept: float, link: Shape, seconds: float) -> float:
    """∫ F(intercept + Σ_k lanes[row, k] · exp(−lanes[0, k] · t)) dt from 0 to `seconds`.

    Gauss-Legendre panels double in length from the time in which the score can move by a half,
    so their number grows only with the log of the duration.
    """
    width = lanes.shape[1]
    speed = 0.0
    for k in range(width):
        if abs(lanes[row, k]) > 1e-12:
            speed = max(speed, lanes[0, k] * max(1.0, abs(lanes[row, k])))
    low, high, integral = 0.0, 0.5 / speed, 0.0
    while low < seconds:
        half = (min(high, seconds) - low) / 2
        for node in range(len(_NODES)):
            elapsed = simd.splat(-low - half * (1 + _NODES[node]))
            drive = simd.splat(0.0)
            for k in range(0, width, simd.LANES):
                factor = simd.exp(simd.load(lanes, k) * elapsed)
                drive = simd.fma(simd.load(lanes, row * width + k), factor, drive)
            integral += half * _WEIGHTS[node] * apply_link(intercept + simd.total(drive), link)
        low, high = high, 2 * high
    return integral
