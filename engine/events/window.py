"""The events that one fit sees."""

from dataclasses import dataclass, field

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.ticks import SECOND

NO_OUTAGES: Ints = np.empty((0, 2), np.int64)
NO_HISTORY: Floats = np.empty((0, 0))


# Not frozen, since that would triple the cost of making one, which every refit does.
@dataclass(slots=True, eq=False)
class Window:
    """Events from `start` to `end` (ns, both included), sorted, with no repeat of time and type."""

    time: Ints
    type: Codes
    """An index into `types` for each event."""
    types: tuple[str, ...]
    start: int
    end: int
    outages: Ints = field(default_factory=lambda: NO_OUTAGES)
    """Sorted, disjoint rows (from, to]. Events inside one excite later ones but are not scored."""
    history: Floats | None = None
    """The events before `start`, as summarised by `kernels.history`; `None` when there are none."""
    length: float | None = None
    """The seconds that a rolling window spans once it is full; `None` for a whole file."""
    half_life: float | None = None
    """Each log term and the integral weigh 2^(−(end − t) / half_life)."""

    @property
    def counts(self) -> Ints:
        """Events of each type."""
        if len(self.types) == 1:
            return np.array((len(self.time),))
        return np.bincount(self.type, minlength=len(self.types))

    @property
    def duration(self) -> float:
        """Seconds from start to end."""
        return (self.end - self.start) / SECOND

    @property
    def exposure(self) -> float:
        """Seconds observed: the duration less the outages."""
        if not len(self.outages):
            return self.duration
        return self.duration - int(np.diff(self.outages.clip(self.start, self.end)).sum()) / SECOND
