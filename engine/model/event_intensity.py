"""The linear model's intensity at each event."""

import math

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import kernel
from tickhawk.engine.jit.simd import TINY


@kernel
def excitation(
    time: Ints, type: Codes, start: int, decays: Floats, weights: Floats, state: Floats, out: Floats
) -> None:
    """Fill `out` with Σ_jk w_ijk · S_jk just before each event, for its own type i.

    `state` is S at `start`, and is used up.
    """
    clock, added = start, 0
    for m in range(len(time)):
        if time[m] > clock:
            for k in range(len(decays)):
                for row in range(added, m):
                    state[type[row], k] += decays[k]
                factor = math.exp(-min(decays[k] * (time[m] - clock) * 1e-9, 200.0))
                for j in range(len(state)):
                    state[j, k] = state[j, k] * factor + TINY
            clock, added = time[m], m
        out[m] = 0.0
        for j in range(len(state)):
            for k in range(len(decays)):
                out[m] += weights[type[m], j, k] * state[j, k]
