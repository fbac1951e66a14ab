"""For each event, how many earlier ones of each type lie in each bin of lags."""

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import kernel, signed


@kernel
def count_lags(
    time: Ints, type: Codes, edges: Ints, first: int, passed: Ints, counts: Floats, out: Floats
) -> None:
    """Fill out[row, source, bin] for the events from `first` on, at O(bins) an event.

    `passed[e]` counts the events whose lag is past edge e. It and `counts`, the last row, start
    as zeros and carry over from one call to the next.
    """
    types, bins = counts.shape
    for row in range(len(out)):
        now = time[first + row]
        for e in range(bins + 1):
            while now - time[passed[e]] > edges[e]:
                source = signed(type[passed[e]])
                passed[e] += 1
                if e < bins:
                    counts[source, e] += 1
                if e > 0:
                    counts[source, e - 1] -= 1
        for source in range(types):
            for e in range(bins):
                out[row, source, e] = counts[source, e]
