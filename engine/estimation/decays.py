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

Bounds = tuple[float, float]

_FINEST_SCALE = 1e-5
_HALF_DECADES = 10.0 ** (np.arange(-40, 41) / 2)


def resolution(window: Window) -> float:
    """The unit of the timestamps, in seconds: a power of ten, at most 1."""
    step, unit = _common_step(window.time), SECOND
    while step % unit:
        unit //= 10
    return unit / SECOND


def clock_step(window: Window) -> float:
    """The seconds between the instants that events can have, such as 0.25; 0 if all tie."""
    return _common_step(window.time) / SECOND


def decay_bounds(window: Window, clock: float) -> Bounds:
    """The limits of a fitted decay: one over the window, and one over the clock's resolution."""
    highest = 1 / clock
    lowest = max(min(1 / window.open_seconds, highest), 2 * window.fade)
    return lowest, max(lowest, highest)


def multiscale_decays(window: Window, clock: float, share: float = 0.01) -> Floats:
    """Two decays a decade, fastest first: from the clock to at most a `share` of the window.

    A rolling window that is still filling leaves out scales longer than a tenth of what it holds,
    which it could not tell from the baseline.
    """
    seconds = window.open_seconds
    longest = min((window.length or seconds) * share, seconds / 10)
    fastest = round(-2 * math.log10(max(clock, _FINEST_SCALE)))
    slowest = min(math.ceil(-2 * math.log10(longest) - 1e-9), fastest)
    if floor := 2 * window.fade:
        slowest = max(slowest, math.ceil(2 * math.log10(floor)))
    return _HALF_DECADES[40 + max(fastest, slowest) : 39 + slowest : -1].copy()


@brief_kernel
def _common_step(time: Ints) -> int:
    """The greatest common divisor of 64 evenly spaced gaps: it errs by a chance of 2⁻⁶⁴."""
    step, stride = 0, max(1, (len(time) - 1) // 64)
    for m in range(stride, len(time), stride):
        step = math.gcd(step, time[m] - time[m - stride])
        if step == 1:
            break
    return step
