"""Ozaki's inversion: each gap is the root of ∫λ = E, for one standard exponential draw E."""

import math

import numpy as np

from tickhawk.engine.jit import hot, kernel
from tickhawk.engine.simulation.thinning import Paths, Process


@kernel
def invert(
    random: np.random.Generator, process: Process, paths: Paths, first: int, rows: int, cap: int
) -> tuple[int, int]:
    """`thin`, for one type, one decay, the linear link and a constant baseline."""
    decay, baseline, end = process.decays[0], process.levels[0, 0], process.edges[-1]
    memory, clocks, counts, time, type = paths
    for path in range(first, len(memory)):
        now, drive, state = clocks[path], memory[path, 0, 0], memory[path, 1, 0]
        while now < end and counts[path, 0, 0] < cap and rows < len(time):
            gap = _gap(random.standard_exponential(), baseline, drive / decay, decay)
            factor = math.exp(-decay * min(gap, end - now))
            now, drive, state = min(now + gap, end), drive * factor, state * factor
            if now < end:
                drive, state = drive + process.jumps[0, 0, 0], state + decay
                time[rows], type[rows] = now, 0
                counts[path, 0, 0] += 1
                rows += 1
        clocks[path], memory[path, 0, 0], memory[path, 1, 0] = now, drive, state
        if rows == len(time):
            return path, rows
    return len(memory), rows


@hot
def _gap(draw: float, baseline: float, owed: float, decay: float) -> float:
    """Solve baseline · Δ + owed · (1 − exp(−decay · Δ)) = draw.

    The left side is concave, so Newton's method rises to the root from any start below it.
    """
    if baseline == 0:
        return -math.log1p(-draw / owed) / decay if draw < owed else math.inf
    gap = max(draw / (baseline + owed * decay), (draw - owed) / baseline)
    for _ in range(100):
        spent = -math.expm1(-decay * gap)
        step = (draw - baseline * gap - owed * spent) / (baseline + owed * decay * (1 - spent))
        gap += step
        if step <= 1e-8 * gap:  # The error after a step is of the order of its square.
            break
    return gap
