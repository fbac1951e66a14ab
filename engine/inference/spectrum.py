"""A model's spectrum, beside the smoothed periodogram of the events that it was fitted to.

Both are Bartlett's two-sided density of the count of all types together, over angular frequency:
a Poisson process of rate r has r / 2π everywhere, and clustering raises the low frequencies.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Floats, OwnsArrays
from tickhawk.engine.estimation.decays import resolution
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import fitted_windows
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND, Item, TickBatch

_CYCLES = 6
"""In one segment. With whole cycles, the mean rate leaks nothing into the estimate."""

_FEWEST_SEGMENTS = 6
_PER_DECADE = 6
_SHORTEST_PERIOD = 1e-5


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum(OwnsArrays):
    """Densities at log-spaced frequencies; empty where the events span too few clock ticks."""

    frequency: Floats
    """Radians a second."""
    periodogram: Floats
    periodogram_error: Floats
    """Its standard error, from the scatter of the segments."""
    model: Floats | None
    """`None` unless the model is linear and stationary."""
    poisson: float
    """The level of a Poisson process with the same mean rate."""


def spectra(
    ticks: TickBatch | Iterable[Item], fits: Mapping[str, Fit], settings: Settings | None = None
) -> dict[str, Spectrum]:
    """The spectrum of each of `fits`, which `fit(ticks, settings)` gave."""
    found = fitted_windows(ticks, fits, settings)
    return {name: spectrum(window, fits[name].model) for name, window in found.items()}


def spectrum(window: Window, model: Model) -> Spectrum:
    """From the lowest frequency that the window can average over, to the clock's limit."""
    longest = window.duration / (_CYCLES * _FEWEST_SEGMENTS)
    shortest = max(4 * resolution(window), _SHORTEST_PERIOD)
    count = int(_PER_DECADE * math.log10(longest / shortest)) + 1 if longest > shortest else 0
    periods = longest / 10 ** (np.arange(count) / _PER_DECADE)
    levels = np.array([_average_segments(window, period) for period in periods]).reshape(-1, 2)
    known = np.isfinite(levels[:, 0])
    frequency = math.tau / periods[known]
    poisson = len(window.time) / window.exposure / math.tau
    density, error = levels[known].T
    return Spectrum(frequency, density, error, model_spectrum(model, frequency), poisson)


def model_spectrum(model: Model, frequency: ArrayLike) -> Floats | None:
    """Σ_j rate_j · |Σ_i (I − Φ(ω))⁻¹_ij|² / 2π, where Φ is the kernel's Fourier transform.

    >>> model = Model.of(baseline=0.5, decays=1.0, weights=0.5)
    >>> (model_spectrum(model, [0, 1e6]) * 2 * np.pi).round(6).tolist()
    [4.0, 1.0]
    """
    rates = model.mean_rates
    if rates is None:
        return None
    omega = np.array(frequency, np.float64, ndmin=1)[:, None]
    if model.lags is None:
        shapes = model.decays / (model.decays + 1j * omega)
    else:
        middles = (model.lags[:-1] + model.lags[1:]) / 2
        shapes = np.exp(-1j * omega * middles) * np.sinc(omega / model.decays / math.tau)
    response = np.linalg.inv(np.eye(len(rates)) - np.einsum("ijk,fk->fij", model.weights, shapes))
    return np.asarray(np.abs(response.sum(axis=1)) ** 2 @ rates / math.tau)


def _average_segments(window: Window, period: float) -> tuple[float, float]:
    """Welch's estimate and its error: Hann-tapered segments, less those that touch an outage."""
    length = _CYCLES * period
    segments = whole = int(window.duration / length + 1e-9)
    place = (window.time - window.start) / SECOND / length
    segment = place.astype(np.int64)
    kept = segment < segments
    reached = -1
    for low, high in (window.outages - window.start) / SECOND / length:
        first, last = max(int(low), reached + 1), min(int(high), whole - 1)
        kept[segment.searchsorted(first) : segment.searchsorted(last, "right")] = False
        segments, reached = segments - max(last - first + 1, 0), max(last, reached)
    if segments < 2 or not kept.any():
        return math.nan, math.nan
    # Single precision is ample for a phase inside one segment, and its sines are much faster.
    phase, segment = (math.tau * (place - segment)[kept]).astype(np.float32), segment[kept]
    taper = 1 - np.cos(phase)
    starts = np.flatnonzero(np.diff(segment, prepend=-1))
    sums = (
        np.add.reduceat(taper * wave(_CYCLES * phase), starts, dtype=np.float64)
        for wave in (np.cos, np.sin)
    )
    power = np.hypot(*sums) ** 2 / (1.5 * math.tau * length)
    mean = float(power.sum()) / segments
    return mean, math.sqrt(max(float(power @ power) / segments - mean**2, 0) / (segments - 1))
