"""Ways in which events break the model, judged by their size and named where they can be."""

import math
from functools import cache

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation.decays import clock_step
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.flags import COARSE_STEP
from tickhawk.engine.inference.health import ks_distance
from tickhawk.engine.model.flags import Flag
from tickhawk.engine.ticks import SECOND

_POOR_KS = 0.04
"""Beyond what chance gives. Real order flow under `multiscale` comes to 0.02 to 0.04."""

_TELLING_SHARE = 0.05
"""A cause that touches this share of the events moves n by about as much."""

_NEAR_TIE = 20_000
"""Nanoseconds: too short for anyone outside the matching engine to react."""

_LEAST_DEAD_TIME = 5e-4
"""Seconds. Events that crowd just behind a shorter one were sent together, one after another."""

_BEAT_BIN, _BEAT_BINS, _BAND, _LOW_BAND = 20_000_000, 60_000, 240, 30
"""Times are folded onto 20 minutes in bins of 20 ms, so that round periods fall on a frequency.
The noise is measured in bands of 0.2 Hz. Below that it is steep, and takes narrower ones."""
_ROWS, _COLUMNS = 96, 625
_CLEAR_BEAT = 24.0
"""Power over that noise. Chance reaches 15 in one window in a hundred."""


def misfit_flags(window: Window, residuals: Floats, merge: float) -> list[Flag]:
    """`residuals` are in sample. Ticks within `merge` seconds were joined."""
    step, gaps = clock_step(window), np.diff(window.time)
    gaps = gaps if len(window.types) == 1 else gaps[gaps > 0]
    shortest = gaps.min(initial=window.end - window.start) / SECOND
    beats = _beat_share(window) > _TELLING_SHARE
    # A coarse clock is a beat and a dead time too, and has its own flag.
    spaced = shortest > 1.5 * max(step, merge) and _missing_share(residuals) > _TELLING_SHARE / 2
    poor = ks_distance(residuals) > _POOR_KS + 0.8 / math.sqrt(len(residuals))
    raised: dict[Flag, bool] = {
        "poor_fit": poor or beats or spaced,
        "periodic_events": beats and step < COARSE_STEP,
        "dead_time": spaced and shortest >= _LEAST_DEAD_TIME,
        "near_ties": _near_tie_share(window) > _TELLING_SHARE
        or (spaced and shortest < _LEAST_DEAD_TIME),
    }
    return [flag for flag, up in raised.items() if up]


def _near_tie_share(window: Window) -> float:
    """Of events that closely follow one of their own type, beyond what the mean rate gives."""
    excess = 0.0
    for code, count in enumerate(window.counts.tolist()):
        own = window.time.compress(window.type == code) if len(window.types) > 1 else window.time
        close = np.count_nonzero(own[1:] - own[:-1] <= _NEAR_TIE)
        excess += close + count * math.expm1(-count / window.exposure * _NEAR_TIE / SECOND)
    return excess / len(window.time)


def _missing_share(residuals: Floats) -> float:
    """Of the shortest gaps that the model expects and that never come, if chance cannot do that."""
    scored = residuals[~np.isnan(residuals)]
    if not len(scored):
        return 0.0
    rank = len(scored) // 500
    missing = -math.expm1(-np.partition(scored, rank)[rank]) * len(scored) - rank
    return missing / len(scored) if missing > 8 + 3 * math.sqrt(rank) else 0.0


def _beat_share(window: Window) -> float:
    """Of events that keep to one period: the tallest clear line of the periodogram."""
    from scipy.fft import rfft2  # Late: a stream's first ticks should not wait for it.

    places, lines = _prime_factor_maps()
    bins, counts = (window.time - window.start) // _BEAT_BIN, np.empty(_BEAT_BINS, np.float32)
    bins -= bins // _BEAT_BINS * _BEAT_BINS  # numpy's remainder is several times as slow.
    counts[places] = np.bincount(bins, minlength=_BEAT_BINS)
    heights = np.abs(rfft2(counts.reshape(_ROWS, _COLUMNS))).take(lines)
    # A short window has fewer independent frequencies, and needs wider bands.
    widening = math.ceil(_BEAT_BINS * _BEAT_BIN / SECOND / window.open_seconds / 2)
    tallest = _tallest_line(heights, _BAND * min(widening, 25))
    if widening == 1:
        tallest = max(tallest, _tallest_line(heights[: _BAND + _LOW_BAND], _LOW_BAND))
    return tallest / len(window.time)


@cache
def _prime_factor_maps() -> tuple[Ints, Ints]:
    """Each bin's place in a table, and each frequency's in its transform (Good and Thomas).

    With sides that have no common factor the two transforms are the same, and a table's is several
    times as fast, since its rows run in vectors.
    """
    bins, lines = np.arange(_BEAT_BINS), np.arange(_BEAT_BINS // 2 + 1)
    column = lines * pow(_ROWS, -1, _COLUMNS) % _COLUMNS
    sign = np.where(column > _COLUMNS // 2, -1, 1)
    row = sign * lines * pow(_COLUMNS, -1, _ROWS) % _ROWS
    places = bins % _ROWS * _COLUMNS + bins % _COLUMNS
    return places, row * (_COLUMNS // 2 + 1) + sign * column % _COLUMNS


def _tallest_line(heights: Floats, band: int) -> float:
    """Of those that stand clear of their band. The lowest band is left to the baseline."""
    heights = heights[band : len(heights) // band * band].reshape(-1, band) + 1e-3
    # The geometric mean of noise's power is e^−γ of its mean, and a few lines hardly move it.
    noise = np.exp(2 * np.log(heights).mean(axis=1, keepdims=True) + np.euler_gamma)
    return float(heights[heights**2 > _CLEAR_BEAT * noise].max(initial=0))
