"""Ogata's thinning for one type, one decay, the linear link and a constant baseline."""

import math

import numpy as np

from tickhawk.engine.jit import kernel
from tickhawk.engine.jit.simd import TINY
from tickhawk.engine.simulation.thinning import Paths, Process


@kernel
def thin_one(
    random: np.random.Generator, process: Process, paths: Paths, first: int, rows: int, cap: int
) -> tuple[int, int]:
    """`thin` with its state in registers: the same draws give the same events.

    Its columns are never longer than `cap`, so they enforce it.
    """
    decay, baseline, end = process.decays[0], process.levels[0, 0], process.edges[-1]
    jump = process.jumps[0, 0, 0]
    memory, clocks, counts, time, type = paths
    for path in range(first, len(memory)):
        now, drive, state, opening = clocks[path], memory[path, 0, 0], memory[path, 1, 0], rows
        while now < end and rows < len(time):
            bound = baseline + drive
            gap = random.standard_exponential() / bound
            if not now + gap < end:
                factor = math.exp(-decay * (end - now))
                now, drive, state = end, drive * factor, state * factor
                break
            factor = math.exp(-decay * gap)
            now, drive = now + gap, drive * factor + TINY
            # No branch here: the processor could not predict it.
            kept = random.random() * bound < baseline + drive
            time[rows] = now
            drive, state, rows = drive + jump * kept, state * factor + decay * kept, rows + kept
        type[opening:rows] = 0
        counts[path, 0, 0] += rows - opening
        clocks[path], memory[path, 0, 0], memory[path, 1, 0] = now, drive, state
        if rows == len(time):
            return path, rows
    return len(memory), rows
