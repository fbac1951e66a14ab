"""The diagnostics that change from instant to instant: forecasts, and recent counts."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Singles
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.model.links import LINEAR, integrate_link
from tickhawk.engine.monitor.burst_detector import has_ended
from tickhawk.engine.monitor.memory import DECAYS, EXPECTED, STATE, Records

LEVELS = (0.05, 0.5, 0.95)

_NEGLIGIBLE = 1e-30
"""A state below this is skipped: its products could be subnormal, which is slow."""

_RECENT = 100
"""Events that the surprise looks back over."""


@brief_kernel
def recent(
    heads: Records, tally: Records, lanes: Floats, marks: Singles, when: int
) -> tuple[int, float, bool]:
    """The latest scored events, how many were predicted up to `when`, and whether a burst is on."""
    head, types = heads[0], len(tally)
    silence, unspent = (when - head["now"]) * 1e-9, head["unspent"]
    for i in range(types if silence > 0 else 0):
        row, baseline = STATE + types + i, tally[i]["baseline"]
        if head["link"] == LINEAR:
            unspent += baseline * silence
            for k in range(head["scales"]):
                unspent -= (
                    lanes[row, k] * math.expm1(-lanes[DECAYS, k] * silence) / lanes[DECAYS, k]
                )
        else:
            unspent += integrate_link(lanes, row, baseline, head["link"], head["ceiling"], silence)
    observed, expected = 0, unspent
    for m in range(max(head["stop"] - _RECENT, head["first"]), head["stop"]):
        if not math.isnan(marks[m, EXPECTED]):
            observed, expected = observed + 1, expected + marks[m, EXPECTED]
    return observed, expected, head["bursting"] != 0 and not has_ended(head, when, unspent)


@brief_kernel
def project(lanes: Floats, silence: float, rows: Floats, spreads: Floats, out: Floats) -> None:
    """Apply a propagator's `rows` to the state after `silence` seconds.

    out[horizon] gets the expected counts, the chances of an event, and the quantiles by level:
    expected + spreads[horizon, level, type] · sqrt(expected), in whole events.
    """
    horizons, size, columns = rows.shape
    types = size // 2
    scales = (columns - 1) // types
    for h in range(horizons):
        for r in range(size):
            out[h, r] = rows[h, r, 0]
    for k in range(scales):
        factor = math.exp(-lanes[DECAYS, k] * silence)
        for j in range(types):
            state = lanes[STATE + j, k] * factor
            for h in range(horizons if state > _NEGLIGIBLE else 0):
                for r in range(size):
                    out[h, r] += rows[h, r, 1 + j * scales + k] * state
    for h in range(horizons):
        for r in range(types, size):
            out[h, r] = -math.expm1(-out[h, r])
        for level in range(len(LEVELS)):
            for i in range(types):
                count = np.rint(out[h, i] + spreads[h, level, i] * math.sqrt(out[h, i]))
                # The chance of no event is known, and says which quantiles are 0.
                if 1 - out[h, types + i] >= LEVELS[level]:
                    count = 0.0
                elif count < 1:
                    count = 1.0
                out[h, size + level * types + i] = count
