"""How many threads refits can keep busy, and the use of them on a replay's streams."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from tickhawk.engine.machine import usable_cores

MOST_THREADS = 16

_SECONDS_A_THREAD = 0.0015
"""Up to this much of a refit is Python, which holds the GIL. So one more thread is of use for
each such span that a refit takes, and further ones would only queue."""
_REMEMBERED = 50
"""Refits: enough to hold some that renew the costly diagnostics."""


class RefitThreads:
    """Follows what refits cost. The number of threads changes their speed, and nothing else."""

    def __init__(self) -> None:
        self.most = min(usable_cores(), MOST_THREADS)
        self._seconds = self._refits = 0.0

    def note(self, seconds: float, refits: int) -> None:
        """So many refits took this CPU time."""
        kept = math.exp(-refits / _REMEMBERED)
        self._seconds, self._refits = kept * self._seconds + seconds, kept * self._refits + refits

    @property
    def useful(self) -> int:
        cost = self._seconds / max(self._refits, 1)
        return min(int(cost / _SECONDS_A_THREAD) + 1, self.most)

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """`map`, with the results in the order of the items."""
        if (threads := min(self.useful, len(items))) < 2:
            return map(work, items)
        with ThreadPoolExecutor(threads, "tickhawk-refit") as pool:
            return list(pool.map(work, items))
