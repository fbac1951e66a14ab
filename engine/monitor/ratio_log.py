"""The recent past of a stream's branching ratio, for charts."""

import math
import struct

from tickhawk.engine.model.results import Fit, RatioPoint

_KEPT = 360
"""Fits: three hours at the default refit period."""

# Packed, since every symbol has a log: tuples of floats would take eight times the memory.
_RECORD = struct.Struct("qffff")


class RatioLog:
    """The branching ratios of the newest fits, in single precision."""

    def __init__(self) -> None:
        self._records = bytearray()

    def add(self, fit: Fit) -> None:
        """Note a fit; one without a branching ratio is left out."""
        if fit.branching_ratio is None:
            return
        time, *values = RatioPoint.of(fit)
        self._records += _RECORD.pack(time, *[math.nan if v is None else v for v in values])
        if len(self._records) > _KEPT * _RECORD.size:
            del self._records[: _RECORD.size]

    def points(self) -> list[RatioPoint]:
        """Oldest first."""
        return [
            RatioPoint(time, *(value if math.isfinite(value) else None for value in values))
            for time, *values in _RECORD.iter_unpack(self._records)
        ]
