"""The memory of one stream, laid out for the kernels, and the reads and writes that are rare.

A stream is six arrays, since each one passed costs a call about 60 ns: its `head`, a `tally` for
each type, its `lanes`, and the three columns of its window.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, hot, simd, unsigned
from tickhawk.engine.jit.simd import LANES, fma, load, splat
from tickhawk.engine.model.links import apply_link

Records: TypeAlias = NDArray[np.void]

NEVER = 2**63 - 1

BUCKET = 5_000_000_000
BUCKETS = 13
"""Peaks are kept for each 5 s; twelve whole buckets and the open one cover the last minute."""

BINS = 1024
"""Residuals are counted by the top bits of their float32 form: 64 bins an octave, from 2⁻¹²."""
FIRST_BIN = (127 - 12) << 6

RESIDUAL, EXPECTED = 0, 1
"""An event's marks: ∫λ of its type since that type's last event, and ∫λ of all types since the
last event of any. Both are NaN for an event that was not scored."""

HEAD = np.dtype(
    [
        ("now", "i8"),  # The time that the state stands at.
        ("last", "i8"),  # The newest event's time,
        ("mask", "i8"),  # and a bit for each type that has an event then.
        ("start", "i8"),  # The window: its start,
        ("first", "i8"),  # and its rows in the columns, first included and stop not.
        ("stop", "i8"),
        ("uncut", "i8"),  # Whether the window still starts at the stream's first event.
        ("deadline", "i8"),  # An event later than this,
        ("longest_gap", "i8"),  # or after a longer gap than this,
        ("enough", "i8"),  # or that fills the window to this count,
        ("holding", "i8"),  # or any event while this is set, is handed back to Python.
        ("lateness", "i8"),
        ("doubted", "i8"),  # The time of an event that too-late ticks keep falling short of,
        ("doubts", "i8"),  # how many have,
        ("doubter", "i8"),  # and the last of them.
        ("merged", "i8"),
        ("late", "i8"),
        ("filtered", "i8"),
        ("unknown_side", "i8"),
        ("scales", "i8"),  # The model in force; 0 while there is none.
        ("link", "i8"),
        ("ceiling", "f8"),
        ("floor", "f8"),  # The least intensity that an event is scored at.
        ("mean_rate", "f8"),  # Of the Poisson process that the model is compared with.
        ("unspent", "f8"),  # ∫λ over all types since the last event.
        ("scored", "i8"),
        ("log_likelihood", "f8"),  # Out of sample, without
        ("product", "f8"),  # the log of this product of the latest intensities.
        ("poisson", "f8"),
        ("bucket", "i8"),
        ("bucket_end", "i8"),
        ("watching", "i8"),  # Whether to look for bursts,
        ("unwatched", "i8"),  # and how many of the newest events have yet to be looked at.
        ("stakes", "f8", LANES),
        ("odds", "f8", LANES),
        ("bursting", "i8"),
        ("burst_since", "i8"),  # The latest burst: its onset,
        ("burst_until", "i8"),  # the last event that kept up its pace, or else its end,
        ("burst_events", "i8"),  # the events up to there,
        ("burst_expected", "f8"),
        ("lull_events", "i8"),  # and those since.
        ("lull_expected", "f8"),
        ("table", "i1", 120),  # The event type, or a negative verdict, at kind · 3 + side.
        ("histogram", "i8", BINS),
    ],
    align=True,
)

TALLY = np.dtype(
    [
        ("events", "i8"),
        ("baseline", "f8"),
        ("before", "f8"),  # λ just before `now`; NaN where events at `now` are not scored.
        ("residual", "f8"),  # ∫λ since this type's last event.
        ("log_rate", "f8"),
        ("peaks", "f8", BUCKETS),
    ],
    align=True,
)

# The rows of `lanes`, for D types. The drive of target i at scale k is Σ_j w_ijk · S_jk: keeping
# it beside the state makes an update cost D vectors instead of D².
DECAYS, LIFETIMES, STATE = 0, 1, 2
"""Then D rows of state, D of drive, and D² of jumps: w_ijk · β_k in row j · D + i."""


def lane_rows(types: int) -> int:
    return STATE + types * (2 + types)


@brief_kernel
def install(
    heads: Records, tally: Records, lanes: Floats, baseline: Floats, weights: Floats, rates: Floats
) -> None:
    """Put parameters in force, over the decays and the state that `lanes` holds."""
    head, types = heads[0], len(tally)
    head["scales"], head["mean_rate"] = weights.shape[2], 0.0
    for i in range(types):
        tally[i]["baseline"] = baseline[i]
        tally[i]["log_rate"] = np.log(max(rates[i], head["floor"]))
        head["mean_rate"] += rates[i]
        for k in range(lanes.shape[1]):
            lanes[LIFETIMES, k] = 1 / lanes[DECAYS, k]
            drive = 0.0
            for j in range(types):
                weight = weights[i, j, k] if k < weights.shape[2] else 0.0
                drive += weight * lanes[STATE + j, k]
                lanes[STATE + (2 + j) * types + i, k] = weight * lanes[DECAYS, k]
            lanes[STATE + types + i, k] = drive


@brief_kernel
def read(heads: Records, tally: Records, lanes: Floats, when: int, out: Floats) -> None:
    """Fill `out` with the intensities at `when` ≥ now, then the peaks of the minute before."""
    head, types, width = heads[0], len(tally), lanes.shape[1]
    elapsed = splat((head["now"] - when) * 1e-9)
    for i in range(types):
        drive = splat(0.0)
        for k in range(0, width, LANES):
            factor = simd.exp(load(lanes, k) * elapsed)
            drive = fma(load(lanes, (STATE + types + i) * width + k), factor, drive)
        score = tally[i]["baseline"] + simd.total(drive)
        peak = out[i] = apply_link(score, head["link"], head["ceiling"])
        for age in range(BUCKETS - max(0, (when - head["bucket_end"]) // BUCKET + 1)):
            peak = max(peak, tally[i]["peaks"][(head["bucket"] - age) % BUCKETS])
        out[types + i] = peak


@hot
def roll_peaks(head: Any, tally: Records, when: int) -> None:
    """Open the bucket that holds `when`."""
    steps = (when - head["bucket_end"]) // BUCKET + 1
    head["bucket_end"] += steps * BUCKET
    for _ in range(min(steps, BUCKETS)):
        head["bucket"] = (head["bucket"] + 1) % BUCKETS
        for i in range(len(tally)):
            tally[i]["peaks"][head["bucket"]] = 0.0


@hot
def residual_bin(residual: float) -> int:
    """Its place in the histogram."""
    return unsigned(min(max((np.float32(residual).view(np.int32) >> 17) - FIRST_BIN, 0), BINS - 1))
