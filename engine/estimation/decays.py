"""Which decays a window can tell apart.

Under a half-life, a kernel must fade twice as fast as the weights; at equal rates its integral is
singular.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.window import Window
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.ticks import SECOND

_FINEST_SCALE = 1e-5
_HALF_DECADES = 10.0 ** (np.arange(-40, 41) / 2)


def resolution(window: Window) -> float:
    """The tick of the clock that stamped the events, in seconds: a power of ten, at most 1."""
    return _clock_resolution(window.time) / SECOND


def decay_bounds(window: Window, clock: float) -> tuple[float, float]:
    """The limits of a fitted decay: one over the window, and one over the clock's resolution."""
    highest = 1 / clock
    lowest = max(min(1 / window.duration, highest), 2 * window.fade)
    return lowest, max(lowest, highest)


def multiscale_decays(window: Window, clock: float) -> Floats:
    """Two decays a decade, fastest first: from the clock to at most a hundredth of the window.

    A rolling window that is still filling leaves out scales longer than a tenth of what it holds,
    which it could not tell from the baseline.
    """
    longest = min((window.length or window.duration) / 100, window.duration / 10)
    fastest = round(-2 * math.log10(max(clock, _FINEST_SCALE)))
    slowest = min(math.ceil(-2 * math.log10(longest) - 1e-9), fastest)
    if floor := 2 * window.fade:
        slowest = max(slowest, math.ceil(2 * math.log10(floor)))
    return _HALF_DECADES[40 + max(fastest, slowest) : 39 + slowest : -1].copy()


@brief_kernel
def _clock_resolution(time: Ints) -> int:
    """The largest power of ten, up to a second in ns, that divides the gaps between these times.

    It looks at 64 evenly spaced gaps: a finer clock passes all of them by a chance of 1e-64.
    """
    resolution = 1_000_000_000
    stride = max(1, (len(time) - 1) // 64)
    for m in range(stride, len(time), stride):
        while (time[m] - time[m - stride]) % resolution:
            resolution //= 10
        if resolution == 1:
            break
    return resolution
