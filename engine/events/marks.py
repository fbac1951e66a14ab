"""What is known of the market just after each instant that has an event."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.jit import hot

Marks: TypeAlias = NDArray[np.void]

MARK = np.dtype(
    [
        ("time", "i8"),
        ("final", "i8"),  # 0 while more ticks of this instant may come.
        ("size", "f8"),  # Of the instant's ticks of its first type, added up. NaN is unknown.
        ("spread", "f8"),
        ("bid_size", "f8"),
        ("ask_size", "f8"),
        ("move", "f8"),  # Changes since the symbol's mark before: of its price,
        ("widening", "f8"),  # of its spread,
        ("growth", "f8"),  # and of its two queues together.
    ]
)

NO_MARKS: Marks = np.empty(0, MARK)


@hot
def find_mark(marks: Marks, first: int, when: int) -> int:
    """The row of the mark at `when`, from row `first` on, or -1. Wrong times may lie between."""
    for row in range(first, len(marks)):
        if marks[row]["time"] == when:
            return row
    return -1
