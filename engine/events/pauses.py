"""Silences that no quiet market would produce. A whole file and a stream both follow this rule.

A gap is judged against the gaps around it. These are split by length into ordinary ones and
pauses, since a night may stand beside an auction's silence, or among other nights. Each ordinary
gap counts by its length, so the many short gaps inside a cluster do not lower the bar.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import brief_kernel, helper, hot
from tickhawk.engine.ticks import NEVER, SECOND

SHORTEST = 10 * SECOND
"""No shorter silence is a pause."""
FAR = 4 * 86_400 * SECOND
MOST_STRAYS = 3
"""So few events, that a pause longer than `FAR` parts from all others, have wrong timestamps."""

ORDINARY, PAUSE, SETTLED = range(3)

_NEIGHBOURS, _REACH = 200, 4
"""On each side, a gap is compared with this many gaps, and at least this many times its length."""
_NEAREST, _MOST_ALIKE, _ALIKE = 16, 12, 10
"""A gap is ordinary if, of the 16 on each side, over 12 are more than a tenth as long."""
_SURPRISE = 18.0
"""In nats: a steady market makes such a gap once in e¹⁸ gaps."""
_TAIL, _TAIL_SURPRISE, _MARGIN, _WIDE_MARGIN = 16, 9.0, 3.0, 9.0
"""A rate that wanders has a heavier tail, which the 16 longest ordinary gaps show. A pause is three
times as long as any of them and lies beyond that tail, or else is nine times as long."""
_NIGHT, _NIGHTS, _NIGHTLY_SURPRISE = 6 * 3600.0, 4, 8.0
"""Silences that long, and that many, bear each other out."""
_BRIEF, _BRIEF_GAPS, _BRIEF_ALIKE = 60.0, 400, 100
"""A pause of under a minute must be this many ordinary gaps long; a hundredth of it is alike."""
_LEAST_GAPS, _GAPS_A_PAUSE, _BUSY_GAPS_A_PAUSE, _SECONDS_A_PAUSE = 10, 4, 150, 60.0
"""A market is open for a while between its pauses. A cluster is over in a moment."""

logger = logging.getLogger(__name__)


@brief_kernel
def judge_gaps(time: Ints, unseen: Ints, since: int, length: int) -> Codes:
    """A verdict on the gap after each of `time` but the last.

    Time in the `unseen` spans is no silence. Gaps whose neighbours had all come by `since` are
    `SETTLED`, and not judged again. `length` is that of a rolling window, or `NEVER`.
    """
    verdicts = np.zeros(len(time) - 1, np.uint8)
    recent = _count_below(time, since) - _NEIGHBOURS
    row, leap = 0, 1
    while row < len(verdicts):
        start, end = time[row], time[min(row + leap, len(verdicts))]
        if end - start < SHORTEST:  # Nor is any gap between them as long.
            row, leap = row + leap, leap + 1 + leap // 8
        elif leap > 1:
            leap //= 2
        else:
            if row < recent and (since - end) // _REACH > end - start:
                verdicts[row] = SETTLED
            elif _is_pause(time, unseen, row, _seen(unseen, start, end), length):
                verdicts[row] = PAUSE
            row += 1
    return verdicts


@brief_kernel
def ends_in_pause(time: Ints, unseen: Ints, when: int, length: int) -> bool:
    """Whether the silence from the last of `time` until `when` is a pause, so far."""
    return _is_pause(time, unseen, len(time) - 1, _seen(unseen, time[-1], when), length)


def pauses_in(time: Ints, unseen: Ints) -> Ints:
    """The pauses of a whole file, as rows (from, to]."""
    rows = np.flatnonzero(judge_gaps(time, unseen, -NEVER, NEVER) == PAUSE)
    return np.column_stack([time[rows], time[rows + 1]])


def warn_of_strays(name: str, times: Sequence[int]) -> None:
    if times:
        dates = ", ".join(str(np.datetime64(time // SECOND, "s")) for time in times)
        text = "%r: no fit uses the ticks stamped %s UTC, far from all the others; check their time"
        logger.warning(text, name, dates.replace("T", " "))


@hot
def _seen(unseen: Ints, start: int, end: int) -> float:
    """The seconds from start to end that lie in none of the sorted, disjoint spans."""
    passed = end - start
    if len(unseen):
        for span in range(_count_below(unseen[:, 1], start), len(unseen)):
            if unseen[span, 0] >= end:
                break
            passed -= min(unseen[span, 1], end) - max(unseen[span, 0], start)
    return passed / SECOND


@helper
def _is_pause(time: Ints, unseen: Ints, row: int, gap: float, length: int) -> bool:
    if gap < SHORTEST / SECOND:
        return False
    alike, least = 0, gap / (_BRIEF_ALIKE if gap < _BRIEF else _ALIKE)
    for other in range(max(row - _NEAREST, 0), min(row + _NEAREST + 1, len(time) - 1)):
        alike += other != row and _seen(unseen, time[other], time[other + 1]) > least
    if alike > _MOST_ALIKE:
        return False

    # Only the long gaps and the tail of the others need sorting; the rest need only their sums.
    long, tail, total, squares = np.empty(len(time) + 1), np.zeros(_TAIL + 1), 0.0, 0.0
    long[0], count = gap, 1
    for step in (-1, 1):
        other, covered = row + step, 0.0
        while 0 <= other < len(time) - 1:
            if abs(other - row) > _NEIGHBOURS and covered > _REACH * gap:
                break
            seconds = _seen(unseen, time[other], time[other + 1])
            if seconds < SHORTEST / SECOND:
                total, squares = total + seconds, squares + seconds**2
                _keep_longest(tail, seconds)
            else:
                long[count], count = seconds, count + 1
            other, covered = other + step, covered + min(seconds, gap)

    # Soon after a print that opens the data, the market cannot yet have been open for long.
    opening = row < min(MOST_STRAYS, len(time) - 1) and (time[-1] - time[row + 1]) / SECOND < gap
    window = 0.0 if opening else length / SECOND
    rising = long[:count]
    _sort(rising)
    for place, shortest in enumerate(rising):
        if shortest > gap:
            break
        if squares and _stand_apart(rising[place:], tail, total, squares, window):
            return True
        total, squares = total + shortest, squares + shortest**2
        _keep_longest(tail, shortest)
    return False


@hot
def _count_below(rising: Ints, value: int) -> int:
    """`np.searchsorted`, which like `np.sort` takes numba half a second to compile."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@hot
def _sort(values: Floats) -> None:
    """Shell's sort, in place."""
    step = len(values)
    while step > 1:
        step = step // 3 + 1 if step > 2 else 1
        for row in range(step, len(values)):
            value, place = values[row], row
            while place >= step and values[place - step] > value:
                values[place], place = values[place - step], place - step
            values[place] = value


@hot
def _keep_longest(tail: Floats, seconds: float) -> None:
    """`tail` holds the longest values so far, in rising order."""
    if seconds > tail[0]:
        place = 1
        while place < len(tail) and tail[place] < seconds:
            tail[place - 1], place = tail[place], place + 1
        tail[place - 1] = seconds


@hot
def _stand_apart(long: Floats, tail: Floats, total: float, squares: float, window: float) -> bool:
    """Whether the `long` gaps are all pauses, given the others' tail, Σg and Σg².

    Those weigh as much as k = 2·(Σg)² / Σg² exponential gaps, after which a gap longer than x has
    the chance (1 + x / Σg)⁻ᵏ. Their tail is taken as a power law, with Hill's estimate.
    """
    shortest, count, gaps = long[0], len(long), 2 * total**2 / squares
    surprise = gaps * math.log1p(shortest / total)
    if gaps < _GAPS_A_PAUSE * count or shortest < min(_BRIEF, _BRIEF_GAPS * total / gaps):
        return False
    if shortest > FAR / SECOND and surprise > _SURPRISE:
        return True
    if gaps < _LEAST_GAPS or total < min(count * min(shortest / 2, _SECONDS_A_PAUSE), window / 2):
        return False
    if shortest >= _NIGHT:
        return surprise > (_NIGHTLY_SURPRISE if count >= _NIGHTS else _SURPRISE)
    if surprise < _SURPRISE or shortest < _MARGIN * tail[-1] or not tail[0]:
        return False
    silent = spread = 0.0
    for seconds in long:
        silent += seconds if seconds < _NIGHT else 0.0
    for seconds in tail:
        spread += math.log(seconds / tail[0]) / _TAIL
    is_open = gaps >= _BUSY_GAPS_A_PAUSE * count or total >= min(silent, 0.8 * window)
    beyond = math.log(shortest / tail[0]) > _TAIL_SURPRISE * spread
    return is_open and (beyond or shortest > _WIDE_MARGIN * tail[-1])
