"""The recent past of a stream's branching ratio, for charts."""

import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from tickhawk.engine.model.results import Fit, RatioPoint

_KEPT = 360
"""Fits: three hours at the default refit period."""

# Packed, since every symbol has a log: tuples of floats would take eight times the memory.
_FIGURES = (*RatioPoint._fields[1:], "floor")
_RECORD = struct.Struct(f"=q{len(_FIGURES)}f")
_DTYPE = np.dtype([("time", "i8"), *((name, "f4") for name in _FIGURES)])


class RatioLog:
    """The branching ratios of the newest fits, in single precision."""

    def __init__(self) -> None:
        self._records = bytearray()

    def add(self, fit: Fit) -> None:
        """Note a fit; one without a branching ratio is left out."""
        if fit.branching_ratio is None:
            return
        time, *values = *RatioPoint.of(fit), fit.assessment and fit.assessment.branching_ratio_floor
        self._records += _RECORD.pack(time, *[math.nan if v is None else v for v in values])
        if len(self._records) > _KEPT * _RECORD.size:
            del self._records[: _RECORD.size]

    def retract(self, after: int) -> None:
        """Forget the fits later than `after`."""
        kept = sum(point.time <= after for point in self.points())
        del self._records[kept * _RECORD.size :]

    def points(self) -> list[RatioPoint]:
        """Oldest first."""
        return [
            RatioPoint(time, *map(_known, values))
            for time, *values, _ in _RECORD.iter_unpack(self._records)
        ]

    def floors(self) -> list[float | None]:
        """One for each of `points`."""
        return [_known(record[-1]) for record in _RECORD.iter_unpack(self._records)]

    def columns(self) -> dict[str, Any]:
        """An array for each field of `RatioPoint`, and one of floors."""
        table = np.frombuffer(bytes(self._records), _DTYPE)
        return {name: table[name].copy() for name in ("time", *_FIGURES)}

    def restore(self, columns: Mapping[str, Any]) -> None:
        """Take what `columns` gave. A figure that it lacks is unknown; one too many is ignored."""
        table = np.empty(len(columns["time"]), _DTYPE)
        for name in ("time", *_FIGURES):
            table[name] = columns.get(name, math.nan)
        self._records = bytearray(table[-_KEPT:].tobytes())


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
