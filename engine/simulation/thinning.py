"""Ogata's thinning: propose events at a rate that bounds λ, and keep each with chance λ / bound."""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import hot, kernel, simd
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, splat, store
from tickhawk.engine.model.links import LINEAR, Shape, apply_link


class Process(NamedTuple):
    """A model, and a span of time cut into stretches on which its baseline is a straight line."""

    decays: Floats
    """Padded to whole vectors."""
    jumps: Floats
    """[source, row, scale]: what an event adds to a path's memory. Row i is target i's drive,
    Σ_j w_ijk · S_jk; further rows only decay and jump alongside."""
    link: Shape
    edges: Floats
    levels: Floats
    """[stretch, type]: the baseline at the stretch's start."""
    slopes: Floats


class Paths(NamedTuple):
    """All that a simulation changes, so that it can stop when its columns are full and go on."""

    memory: Floats
    """[path, row, scale]."""
    now: Floats
    """[path]: how far each has come."""
    counts: Ints
    """[path, stretch, type]."""
    time: Floats
    """Events, path after path; empty when only counts are wanted."""
    type: Codes


@kernel
def thin(
    random: np.random.Generator, process: Process, paths: Paths, first: int, rows: int, cap: int
) -> tuple[int, int]:
    """Run the paths from `first` on, each for at most `cap` events, writing from row `rows`.

    Gives the path that filled the columns, or else the number of paths; and the rows now in use.
    """
    decays, jumps, link, edges, levels, slopes = process
    memory, clocks, counts, time, type = paths
    types, width, size = len(jumps), len(decays), jumps[0].size
    cumulative = np.empty(types)
    for path in range(first, len(memory)):
        now, base, events = clocks[path], path * size, 0
        for stretch in range(len(levels)):
            end = edges[stretch + 1]
            while now < end and events < cap:
                # A positive drive only falls, and a line is highest at one of its ends.
                bound, reach = 0.0, end
                for i in range(types):
                    highest = now if slopes[stretch, i] < 0 else end
                    score = levels[stretch, i] + slopes[stretch, i] * (highest - edges[stretch])
                    drive = simd.sum_of(memory, base + i * width, width)
                    score += drive
                    if link[0] != LINEAR:
                        # A negative drive rises: allow it some slack, and look only so far ahead.
                        held = speed = 0.0
                        for k in range(width):
                            held -= min(memory[path, i, k], 0.0)
                            speed -= min(memory[path, i, k], 0.0) * decays[k]
                        slack = max(1.0, -drive)
                        if held > slack:
                            reach = min(reach, now + max(slack / speed, 1e-15 * now))
                        score += min(held, slack)
                    bound += apply_link(score, link)

                gap = random.standard_exponential() / bound
                proposed = now + gap < reach
                gap = gap if proposed else reach - now
                now = now + gap if proposed else reach
                for k in range(0, width, LANES):
                    factor = simd.exp(load(decays, k) * splat(-gap))
                    for place in range(base + k, base + size, width):
                        store(memory, place, fma(load(memory, place), factor, splat(TINY)))
                if not proposed:
                    continue

                intensity = 0.0
                for i in range(types):
                    drive = simd.sum_of(memory, base + i * width, width)
                    score = levels[stretch, i] + slopes[stretch, i] * (now - edges[stretch])
                    intensity += apply_link(score + drive, link)
                    cumulative[i] = intensity
                draw = random.random() * bound
                if draw >= intensity:
                    continue
                source = 0
                for i in range(types - 1):
                    source += draw >= cumulative[i]
                for k in range(0, size, LANES):
                    store(memory, base + k, load(memory, base + k) + load(jumps, source * size + k))
                counts[path, stretch, source] += 1
                events += 1
                if len(time):
                    time[rows], type[rows] = now, source
                    rows += 1
                    if rows == len(time):
                        clocks[path] = now
                        return path, rows
        clocks[path] = now
    return len(memory), rows


@kernel
def draw_one(
    random: np.random.Generator, process: Process, paths: Paths, first: int, rows: int, invert: bool
) -> tuple[int, int]:
    """`thin` for one type, one decay, the linear link and a constant baseline, with its state in
    registers: the same draws give the same events. Its columns cap it.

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
