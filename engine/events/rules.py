"""What ties, near ties and outages mean. A whole file and a stream both follow these rules."""

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.jit import brief_kernel, hot, unsigned
from tickhawk.engine.ticks import NEVER, Outage

Span = tuple[int, int]

NO_SPANS: Ints = np.empty((0, 2), np.int64)


@hot
def append_event(
    time: Ints, type: Codes, row: int, last: int, mask: int, when: int, event: int
) -> tuple[int, int]:
    """Write an event at `row`, unless it ties; give the next row and the new mask.

    `mask` has a bit for each type that has an event at `last`, which `when` may not precede.
    """
    # Ties come at random, so they are written and then not counted, with no branch.
    mask = mask if when == last else 0
    time[unsigned(row)], type[unsigned(row)] = when, event
    return row + (~mask >> event & 1), mask | 1 << event


@brief_kernel
def follows_closely(time: Ints, type: Codes, last: Ints, merge: int) -> NDArray[np.bool_]:
    """Whether each tick, in order of time, comes within `merge` ns of the one before of its type.

    A chain of such ticks is one event, at the first one's time. `last` is by type, and moves on.
    """
    follows = np.empty(len(time), np.bool_)
    for m in range(len(time)):
        follows[m] = time[m] - merge <= last[type[m]]
        last[type[m]] = time[m]
    return follows


def union(*tables: Ints) -> Ints:
    """Sorted, disjoint rows (from, to] that cover those of the tables; rows that touch join."""
    if not (filled := [table for table in tables if len(table)]):
        return NO_SPANS
    spans = np.concatenate(filled)
    spans = spans[spans[:, 0] < spans[:, 1]]
    starts, ends = np.sort(spans, axis=0).T
    apart = starts[1:] > ends[:-1]
    columns = np.append(starts[:1], starts[1:][apart]), np.append(ends[:-1][apart], ends[-1:])
    return np.column_stack(columns)


def within(spans: Ints, start: int, end: int) -> Ints:
    """The parts of the spans that lie from start to end."""
    if not len(spans):
        return spans
    return spans[(spans[:, 1] > start) & (spans[:, 0] < end)].clip(start, end)


def covered(spans: Ints, start: int, end: int) -> int:
    """The ns from start to end that lie in the disjoint spans."""
    if not len(spans):
        return 0
    return sum(max(min(high, end) - max(low, start), 0) for low, high in spans.tolist())


def widen_outage(span: Span | None, outage: Outage, last: int) -> Span | None:
    """The time missing since the event at `last`. The next event ends it, at the latest."""
    start = last if outage.start is None else max(last, outage.start)
    end = NEVER if outage.end is None else outage.end
    if span:
        start, end = min(start, span[0]), max(end, span[1])
    return (start, end) if start < end else None
