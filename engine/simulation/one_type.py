"""Paths of one type with one decay, the linear link and a constant baseline."""

import math

import numpy as np

from tickhawk.engine.jit import hot, kernel
from tickhawk.engine.jit.simd import TINY
from tickhawk.engine.simulation.thinning import Paths, Process


@kernel
def draw_one(
    random: np.random.Generator, process: Process, paths: Paths, first: int, rows: int, invert: bool
) -> tuple[int, int]:
    """`thin` with its state in registers: the same draws give the same events. Its columns cap it.

    With `invert` it is Ozaki's method instead: each gap solves ∫λ = an exponential draw.
    """
    decay, baseline, end = process.decays[0], process.levels[0, 0], process.edges[-1]
    jump = process.jumps[0, 0, 0]
    memory, clocks, counts, time, type = paths
    for path in range(first, len(memory)):
        now, drive, state, opening = clocks[path], memory[path, 0, 0], memory[path, 1, 0], rows
        while now < end and rows < len(time):
            bound, draw = baseline + drive, random.standard_exponential()
            gap = _gap(draw, baseline, drive / decay, decay) if invert else draw / bound
            if not now + gap < end:
                factor = math.exp(-decay * (end - now))
                now, drive, state = end, drive * factor, state * factor
                break
            factor = math.exp(-decay * gap)
            now, drive = now + gap, drive * factor + TINY
            # No branch on the outcome: the processor could not predict it.
            kept = invert or random.random() * bound < baseline + drive
            time[rows] = now
            drive, state, rows = drive + jump * kept, state * factor + decay * kept, rows + kept
        type[opening:rows] = 0
        counts[path, 0, 0] += rows - opening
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
