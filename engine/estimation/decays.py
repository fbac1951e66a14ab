"""Which decays a window can tell apart."""

import math
from functools import cache

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.scan import clock_resolution
from tickhawk.engine.events.window import Window
from tickhawk.engine.ticks import SECOND

_FINEST_SCALE = 1e-5


def resolution(window: Window) -> float:
    """The tick of the clock that stamped the events, in seconds: a power of ten, at most 1."""
    return clock_resolution(window.time) / SECOND


def decay_bounds(window: Window, clock: float) -> tuple[float, float]:
    """The limits of a fitted decay: one over the window, and one over the clock's resolution."""
    highest = 1 / clock
    lowest = max(min(1 / window.duration, highest), _slowest_under_forgetting(window))
    return lowest, max(lowest, highest)


def multiscale_decays(window: Window, clock: float) -> Floats:
    """Two decays a decade, fastest first: from the clock to at most a hundredth of the window.

    A rolling window that is still filling leaves out scales longer than a tenth of what it holds,
    which it could not tell from the baseline.
    """
    longest = min((window.length or window.duration) / 100, window.duration / 10)
    fastest = round(-2 * math.log10(max(clock, _FINEST_SCALE)))
    slowest = min(math.ceil(-2 * math.log10(longest) - 1e-9), fastest)
    if floor := _slowest_under_forgetting(window):
        slowest = max(slowest, math.ceil(2 * math.log10(floor)))
    return _half_decades(max(fastest, slowest), slowest)


def _slowest_under_forgetting(window: Window) -> float:
    """A kernel must fade well before the weights do; at equal rates its integral is singular."""
    return 2 * math.log(2) / window.half_life if window.half_life else 0.0


@cache
def _half_decades(fastest: int, slowest: int) -> Floats:
    return 10.0 ** (np.arange(fastest, slowest - 1, -1) / 2)
