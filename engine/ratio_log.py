"""The recent past of a stream's branching ratio, for charts."""

import math
import struct
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from tickhawk.engine.results import Fit

_KEPT = 360
"""Fits: three hours at the default refit period."""

# Packed, since every symbol has a log: tuples of floats would take eight times the memory.
_RECORD = struct.Struct("qffff")


class RatioPoint(NamedTuple):
    """What one fit said of the branching ratio. `None` is unknown."""

    time: int
    ratio: float | None
    lower: float | None
    upper: float | None
    adjusted: float | None


class RatioLog:
    """The branching ratios of the newest fits, in single precision."""

    __slots__ = ("_records",)

    def __init__(self) -> None:
        self._records = bytearray()

    def add(self, fit: "Fit") -> None:
        """Note a fit; one without a branching ratio is left out."""
        if fit.branching_ratio is None:
            return
        lower = upper = adjusted = math.nan
        if assessment := fit.assessment:
            lower, upper = assessment.branching_ratio_interval or (lower, upper)
            if assessment.branching_ratio_adjusted is not None:
                adjusted = assessment.branching_ratio_adjusted
        self._records += _RECORD.pack(fit.end, fit.branching_ratio, lower, upper, adjusted)
        if len(self._records) > _KEPT * _RECORD.size:
            del self._records[: _RECORD.size]

    def points(self) -> list[RatioPoint]:
        """Oldest first."""
        return [
            RatioPoint(time, *(value if math.isfinite(value) else None for value in values))
            for time, *values in _RECORD.iter_unpack(self._records)
        ]
