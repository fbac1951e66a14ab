"""What ties and outages mean. A whole file and a stream both follow these rules."""

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.jit import hot, unsigned
from tickhawk.engine.ticks import NEVER, Outage

Span = tuple[int, int]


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


def widen_outage(span: Span | None, outage: Outage, last: int) -> Span | None:
    """The time missing since the event at `last`. The next event ends it, at the latest."""
    start = last if outage.start is None else max(last, outage.start)
    end = NEVER if outage.end is None else outage.end
    if span:
        start, end = min(start, span[0]), max(end, span[1])
    return (start, end) if start < end else None
