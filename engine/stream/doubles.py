"""Noticing ticks that come twice, a moment apart, as from two publishers of one feed.

Cut the events of one type wherever a gap is longer than that moment, and every piece has an even
number of them. Under any real clustering about half of the pieces, at most, do.
"""

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.jit import brief_kernel, hot

_SAMPLE, _MOST_ROWS = 256, 4096
_LEAST_PIECES, _SHARE = 40, 0.95
_CUTS = tuple(1000 * 4**power for power in range(11))
"""From 1 µs to 1 s."""


@brief_kernel
def is_doubled(time: Ints, type: Codes, types: int) -> bool:
    """Whether a type comes in twos, or threes, at the window's start, middle or end."""
    sample = np.empty(_SAMPLE + 1, np.int64)
    for own in range(types):
        for stop in (len(time), len(time) // 2, min(len(time), _SAMPLE * types)):
            count, row = 0, stop
            while row > max(stop - _MOST_ROWS, 0) and count < _SAMPLE:
                row -= 1
                sample[count] = time[row]
                count += type[row] == own
            for cut in _CUTS:
                if _pieces_are_multiples(sample, count, cut):
                    return True
    return False


@hot
def _pieces_are_multiples(falling: Ints, count: int, cut: int) -> bool:
    pieces = twos = threes = begun = 0
    for m in range(1, count):
        ends, size = int(falling[m - 1] - falling[m] > cut), m - begun
        pieces += ends
        twos += ends & (size % 2 == 0)
        threes += ends & (size % 3 == 0)
        begun += ends * size
        if pieces - max(twos, threes) > (1 - _SHARE) * _SAMPLE / 2:
            return False
    return pieces >= _LEAST_PIECES and max(twos, threes) >= _SHARE * pieces
