"""Wall-clock times to UTC, through the changes of daylight saving time."""

import datetime as dt
from collections.abc import Callable

import numpy as np

from tickhawk.engine.arrays import Ints, Mask
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND

_QUARTER = 900 * SECOND
"""Clocks change on the quarter hour, so one offset holds throughout each."""
_JITTER = 60 * SECOND


class WallClock:
    """Converts one file's times, block by block.

    When clocks go back an hour comes twice, and only the order of the rows tells the two apart.
    """

    def __init__(
        self, zone: dt.tzinfo, note: Callable[[str], None], refuse: Callable[[str], InputError]
    ) -> None:
        self.zone, self._note, self._refuse = zone, note, refuse
        self._direction = 0
        self._previous: int | None = None
        """The last row's time, if it lay in a repeated hour."""
        self._turns = 0

    def to_utc(self, local: Ints, known: Mask) -> tuple[Ints, Mask | None]:
        """The times in UTC, and which of them the clocks skipped. Only `known` rows count."""
        if (fixed := self.zone.utcoffset(None)) is not None:
            return (local - int(fixed.total_seconds()) * SECOND if fixed else local), None
        if not known.any():
            return local, None
        ends = local[known][[0, -1]]
        quarters = np.where(known, local, ends[0]) // _QUARTER
        low, high = int(quarters.min()), int(quarters.max())
        if high - low < 1000:
            distinct, index = np.arange(low, high + 1), quarters - low
        else:
            distinct, index = np.unique(quarters, return_inverse=True)
        offsets = np.array([self._offsets(quarter) for quarter in distinct.tolist()])
        first, second = offsets[index, 0], offsets[index, 1]
        repeated = (first > second) & known
        if not self._direction:
            steps = np.diff(local[known])
            self._direction = int(
                np.sign(np.count_nonzero(steps > 0) - np.count_nonzero(steps < 0))
            )
        if repeated.any():
            later = np.zeros(len(local), bool)
            later[known] = self._second_pass(local[known], repeated[known])
            first = np.where(later, second, first)
        else:
            self._previous = None
        skipped = (offsets[index, 0] < second) & known
        return local - first, skipped if skipped.any() else None

    def _offsets(self, quarter: int) -> list[int]:
        wall = dt.datetime(1970, 1, 1) + dt.timedelta(minutes=15 * quarter)
        offsets = (self.zone.utcoffset(wall.replace(fold=fold)) for fold in (0, 1))
        return [int((offset or dt.timedelta()).total_seconds()) * SECOND for offset in offsets]

    def _second_pass(self, local: Ints, repeated: Mask) -> Mask:
        """Which rows lie in the second of the two hours: those past the step against the flow."""
        self._note(
            f"the clocks of {self.zone} went back; the order of the rows tells the two passes of "
            "that hour apart, and rows of a single pass are taken for the one that is reached first"
        )
        direction, later = self._direction or 1, np.zeros(len(local), bool)
        edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in edges.tolist():
            times = local[start:stop]
            if start or self._previous is None:
                self._previous, self._turns = int(times[0]), 0
            against = direction * np.diff(times, prepend=self._previous) < -_JITTER
            turns = self._turns + np.cumsum(against)
            self._turns = int(turns[-1])
            if self._turns > 1:
                raise self._refuse(
                    f"the clocks of {self.zone} went back, and the rows are not in an order that "
                    "tells the two passes of that hour apart; give --timezone a fixed offset"
                )
            later[start:stop] = (turns == 1) == (direction > 0)
        self._previous = int(local[-1]) if repeated[-1] else None
        return later
