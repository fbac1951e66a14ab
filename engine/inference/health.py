"""Tests of time-rescaled residuals, which are independent Exp(1) under a right model."""

import math

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Singles
from tickhawk.engine.model.results import Health

_LEAST_EVENTS = 20
_LAGS = 10
"""Even, for the closed form of the χ² tail."""


def judge(residuals: Singles, type: Codes, gain: float | None) -> Health:
    """Test the residuals of events in time order. NaN stands for an event that was not scored."""
    if type.any():
        # Each type has a clock of its own, and interleaving them would correlate neighbours.
        residuals = residuals[np.argsort(type, kind="stable")]
    values = residuals[~np.isnan(residuals)].astype(np.float64)
    count = len(values)
    if count < _LEAST_EVENTS:
        return Health(count, log_likelihood_gain=gain)
    uniform = -np.expm1(-values)
    values -= values.sum() / count
    dispersion = math.sqrt(count / 8) * (float(values @ values) / (count - 1) - 1)
    return Health(count, *_kolmogorov_smirnov(uniform), *_ljung_box(uniform), dispersion, gain)


def _kolmogorov_smirnov(uniform: Floats) -> tuple[float, float]:
    """The distance from the uniform law, and its p-value with Stephens's correction."""
    count = len(uniform)
    gaps = np.sort(uniform) - np.arange(count) / count
    distance = max(float(gaps.max()), 1 / count - float(gaps.min()))
    x = distance * (math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count))
    if x < 0.3:
        return distance, 1.0
    return distance, 2 * sum((-1) ** (k + 1) * math.exp(-2 * (k * x) ** 2) for k in range(1, 11))


def _ljung_box(uniform: Floats) -> tuple[float | None, float | None]:
    """On the uniform scale, where a few long gaps cannot decide the autocorrelations."""
    count = len(uniform)
    centred = uniform - uniform.sum() / count
    variance = float(centred @ centred)
    if variance < 1e-12:
        return None, None
    lags = range(1, _LAGS + 1)
    squares = sum(float(centred[lag:] @ centred[:-lag]) ** 2 / (count - lag) for lag in lags)
    statistic = count * (count + 2) * squares / variance**2
    terms = sum((statistic / 2) ** k / math.factorial(k) for k in range(_LAGS // 2))
    return statistic, terms * math.exp(-statistic / 2)
