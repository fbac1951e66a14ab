"""The memory of one stream, as its kernels and its `Tracker` both see it.

A stream is six arrays, since each one passed costs a call about 60 ns: its `Head`, a `TALLY` for
each type, its model's lanes, and its window's times, types and residuals.
"""

import ctypes
from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.events.types import MERGED, OUTSIDE_SESSION, OUTSIDE_SPAN
from tickhawk.engine.jit import hot, unsigned
from tickhawk.engine.jit.simd import LANES

Records: TypeAlias = NDArray[np.void]

BUCKET = 5_000_000_000
BUCKETS = 13
"""Peaks are kept for each 5 s; twelve whole buckets and the open one cover the last minute."""

BINS = 1024
"""Residuals are counted by the top bits of their float32 form: 64 bins an octave, from 2⁻¹²."""
FIRST_BIN = (127 - 12) << 6

SCREENED = 40
"""A kind past those of any group. With a side of 0, 1 or 2, it is one of these verdicts."""
SCREEN_VERDICTS = (OUTSIDE_SESSION, OUTSIDE_SPAN, MERGED)

OWN, ALL = 0, 1
"""An event's two residuals: ∫λ of its type since that type's last event, and ∫λ of all types since
the last event of any. Both are NaN for an event that was not scored."""


class Head(ctypes.Structure):
    """A stream's single numbers. Kernels get the same bytes as a record with the same names."""

    now: int  # The time that the state stands at.
    last: int  # The newest event's time,
    mask: int  # and a bit for each type that has an event then.
    start: int  # The window: its start,
    first: int  # and its rows in the columns, first included and stop not.
    stop: int
    has_history: int  # Whether the window has left the stream's first event behind.
    deadline: int  # An event later than this,
    quiet: int  # or after a gap longer than this,
    cleared: int  # unless it is at this time,
    enough: int  # or that fills the window to this count,
    holding: int  # or any event while this is set, is handed back to Python.
    length: int  # The window's.
    lateness: int
    suspect: int  # The time of an event that too-late ticks keep falling short of,
    witnesses: int  # how many have,
    last_witness: int  # and the last of them.
    behind: int  # A run of too-late ticks in good order: how many,
    behind_of: int  # the newest event, which stays while the run lasts,
    behind_last: int  # the run's newest tick,
    behind_first: int  # its first in that cell of time,
    behind_ended: int  # and in the cell before,
    behind_cells: int  # and its cells that are new, less those that came before.
    merged: int
    late: int
    filtered: int
    unknown_side: int
    outside_session: int
    outside_span: int
    scales: int  # The model in force; 0 while there is none.
    link: int
    ceiling: float
    floor: float  # The least intensity that an event is scored at.
    mean_rate: float  # Of the Poisson process that the model is compared with.
    unspent: float  # ∫λ over all types since the last event.
    scored: int
    log_likelihood: float  # Out of sample, without
    product: float  # the log of this product of the latest intensities.
    poisson: float
    bucket: int
    bucket_end: int
    watching: int  # Whether to look for bursts,
    unwatched: int  # and how many of the newest events have yet to be looked at.
    stakes: Annotated[Floats, ctypes.c_double * LANES]
    odds: Annotated[Floats, ctypes.c_double * LANES]
    bursting: int
    burst_since: int  # The latest burst: its onset,
    burst_until: int  # the last event that kept up its pace, or else its end,
    burst_events: int  # the events up to there,
    burst_expected: float
    lull_events: int  # and those since.
    lull_expected: float
    table: Annotated[Ints, ctypes.c_int8 * 128]  # As in `EventTypes`, then `SCREENED`.
    histogram: Annotated[Ints, ctypes.c_int64 * BINS]


_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
Head._fields_ = [
    (name, _C_TYPES.get(kind) or get_args(kind)[1]) for name, kind in Head.__annotations__.items()
]

TALLY = np.dtype(
    [
        ("events", "i8"),
        ("baseline", "f8"),
        ("before", "f8"),  # λ just before `now`; NaN where events at `now` are not scored.
        ("spent", "f8"),  # ∫λ over the last silence.
        ("residual", "f8"),  # ∫λ since this type's last event.
        ("log_rate", "f8"),
        ("peaks", "f8", BUCKETS),
    ],
    align=True,
)

Memory: TypeAlias = tuple[Sequence[Head], Records, Floats, Ints, Codes, Singles]
"""The six arrays. It is a plain tuple, since numba is slow to take a named one from Python."""


@hot
def roll_peaks(head: Head, tally: Records, when: int) -> None:
    """Open the bucket that holds `when`."""
    steps = (when - head.bucket_end) // BUCKET + 1
    head.bucket_end += steps * BUCKET
    for _ in range(min(steps, BUCKETS)):
        head.bucket = (head.bucket + 1) % BUCKETS
        for i in range(len(tally)):
            tally[i]["peaks"][head.bucket] = 0.0


@hot
def residual_bin(residual: float) -> int:
    """Its place in the histogram."""
    return unsigned(min(max((np.float32(residual).view(np.int32) >> 17) - FIRST_BIN, 0), BINS - 1))
