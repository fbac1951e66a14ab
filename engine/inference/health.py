"""Tests of time-rescaled residuals, which are independent Exp(1) under a right model."""

import math

import numpy as np
from scipy.special import chdtrc, kolmogorov

from tickhawk.engine.arrays import Codes, Floats, Reals, Singles
from tickhawk.engine.model.results import Health

_LEAST_EVENTS = 20
_LAGS = 10


def judge(residuals: Floats | Singles, type: Codes, gain: float | None) -> Health:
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
    distance = _kolmogorov_smirnov(uniform.astype(residuals.dtype))  # Singles sort faster.
    return Health(count, *distance, *_ljung_box(uniform), dispersion, gain)


def ks_distance(residuals: Floats) -> float:
    """`judge`'s, to single precision; 0 for too few."""
    values = residuals[~np.isnan(residuals)].astype(np.float32)
    return _kolmogorov_smirnov(-np.expm1(-values))[0] if len(values) >= _LEAST_EVENTS else 0.0


def _kolmogorov_smirnov(uniform: Reals) -> tuple[float, float]:
    """The distance from the uniform law, and its p-value with Stephens's correction."""
    count = len(uniform)
    gaps = np.arange(0.0, -count, -1)
    gaps += np.sort(uniform) * np.float64(count)
    distance = max(float(gaps.max()), 1 - float(gaps.min())) / count
    x = distance * (math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count))
    return distance, float(kolmogorov(x))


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
    return statistic, float(chdtrc(_LAGS, statistic))
