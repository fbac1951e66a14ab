"""What the event times say with no model: where their rate changes, and how they cluster."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.window import Window

_SHORTEST_STRETCH = 0.01
"""Of the window. Anything briefer is a cluster, and not a level of the baseline."""
_CANDIDATES = 1000
_ALWAYS_TRIED = 4

_PHASES = 128
_PADDING = 8
_DOMINANT = 1 / 3
"""Of the variance of the counts."""
_FEWEST_CYCLES, _MOST_CYCLES = 2.5, 16

_BINS = 50
_OFFSETS = 4
_LEAST_EVENTS = 50


def change_points(seconds: Floats, exposure: float, least_gain: float) -> list[int]:
    """Rows at which the Poisson rate changes, by binary segmentation, in the order found.

    The first few need only gain something; the others must gain `least_gain` nats.
    """
    shortest = _SHORTEST_STRETCH * exposure
    splits = [_best_split(seconds, 0, len(seconds), 0.0, exposure, shortest)]
    rows: list[int] = []
    while (best := max(splits))[0] > (least_gain if len(rows) >= _ALWAYS_TRIED else 0):
        splits.remove(best)
        _, row, first, stop, start, end = best
        rows.append(row)
        splits.append(_best_split(seconds, first, row, start, seconds[row], shortest))
        splits.append(_best_split(seconds, row, stop, seconds[row], end, shortest))
    return rows


def _best_split(
    seconds: Floats, first: int, stop: int, start: float, end: float, shortest: float
) -> tuple[float, int, int, int, float, float]:
    """The gain in nats and the row of a stretch's best split, and then the stretch itself."""
    low, high = seconds.searchsorted((start + shortest, end - shortest)).tolist()
    low = max(low, first + 1)
    if low >= high:
        return 0.0, 0, first, stop, start, end

    def search(rows: Ints) -> tuple[float, int]:
        before, after, times = rows - first, stop - rows, seconds[rows]
        gains = before * np.log(before / (times - start)) + after * np.log(after / (end - times))
        best = gains.argmax()
        return float(gains[best]), int(rows[best])

    stride = (high - low) // _CANDIDATES + 1
    gain, row = search(np.arange(low, high, stride))
    if stride > 1:
        gain, row = search(np.arange(max(row - stride, low), min(row + stride, high)))
    whole = (stop - first) * math.log((stop - first) / (end - start))
    return gain - whole, row, first, stop, start, end


def cycle(window: Window) -> tuple[float, float] | None:
    """The period of the rate, and the time of one of its peaks, if one fast cycle dominates it.

    Both are shares of the time observed. Clusters spread over all periods, and give none.
    """
    passed = window.time.searchsorted(window.instants(np.arange(_PHASES + 1) / _PHASES))
    counts = passed[1:] - passed[:-1] - passed[-1] / _PHASES
    spectrum = np.fft.rfft(counts, _PHASES * _PADDING)
    line = int(np.abs(spectrum).argmax())
    explains = 2 * abs(spectrum[line]) ** 2 / _PHASES > _DOMINANT * float(counts @ counts)
    if not (explains and _FEWEST_CYCLES <= line / _PADDING <= _MOST_CYCLES):
        return None
    period = _PADDING / line
    return period, 0.5 / _PHASES - float(np.angle(spectrum[line])) / (2 * math.pi) * period


def kernel_free_ratio(seconds: Floats, exposure: float) -> float | None:
    """1 − sqrt(mean / variance) of the counts in sliding bins, each a fiftieth of the window.

    >>> times = np.sort(np.random.default_rng(1).uniform(0, 1000, 5000))
    >>> kernel_free_ratio(times, 1000) < 0.15
    True
    """
    if len(seconds) < _LEAST_EVENTS:
        return None
    passed = seconds.searchsorted(np.arange(_BINS * _OFFSETS + 1) * (exposure / _BINS / _OFFSETS))
    mean = len(seconds) / _BINS
    deviations = passed[_OFFSETS:] - passed[:-_OFFSETS] - mean
    variance = float(deviations @ deviations) / len(deviations) * _BINS / (_BINS - 1)
    return 1 - math.sqrt(mean / variance) if variance > mean else 0.0
