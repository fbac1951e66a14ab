"""The features of a window's events, worked out block by block and never stored.

At given decays the intensity of target i is linear, λ_i = θ_i · x. An event's row x holds the one
or two basis functions of the baseline that are not 0 there, and then each source's state at each
scale. When the decay is fitted, two more rows follow it, with the state's higher moments.

Rows may be singles. The state is carried from block to block in doubles, so that their rounding
does not pile up in the slow scales.
"""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints, Reals
from tickhawk.engine.events.history import FORGOTTEN, recall
from tickhawk.engine.jit import helper, hot, signed, simd, unsigned, wide
from tickhawk.engine.jit.simd import SINGLE_TINY, TINY, fma, store
from tickhawk.engine.jit.wide import lanes, load, splat

BLOCK = 256


class Features(NamedTuple):
    decays: Floats
    local: int
    """The baseline's places in a row."""
    width: int
    stride: int
    """From one event's row to the next: the width, or three times that with the moments."""
    span: int
    """Of a line of decay factors. Scales repeat along a row, so each of its vectors finds its
    factors side by side somewhere in one short line."""
    state: Floats
    """[moment, place in a row]: at the end of the last block."""
    rows: Reals
    jumps: Reals
    """[source, place]; then the decays along a line."""
    factors: Reals
    """For each event, a line since the one before."""


@helper
def new_features(
    history: Floats, types: int, decays: Floats, local: int, moments: bool, like: Reals
) -> Features:
    """At the start of a window."""
    scales, last = len(decays), lanes(like) - 1
    width, span = (local + types * scales + last) & ~last, (scales + 2 * last + 1) & ~last
    state, jumps = np.zeros((3, width)), wide.empty(types * width + span, like)
    for place in range(types * width + span):
        along = place - types * width
        jumps[place] = decays[(along - local) % scales] if along >= 0 else 0.0
    for source in range(types):
        for k in range(scales):
            place = local + source * scales + k
            jumps[source * width + place] = decays[k]
            state[0, place], state[1, place], state[2, place] = recall(history, source, decays[k])
    stride = width * (1 + 2 * moments)
    rows, factors = wide.empty((BLOCK + 1) * stride, like), wide.empty((BLOCK + 1) * span, like)
    return Features(decays, local, width, stride, span, state, rows, jumps, factors)


@hot
def fill_rows(
    features: Features, time: Ints, type: Codes, types: int, since: int, until: int
) -> None:
    """The rows of a block of events, but for their baselines. The state moves on to `until`."""
    decays, local, width, stride, span, state, rows, jumps, factors = features
    count, clock, step, ties = len(time), since, lanes(rows), 0
    period, repeated = len(decays) * max(step // len(decays), 1), splat(rows, 0.0)
    for m in range(count + 1):
        now = time[unsigned(m)] if m < count else until
        lag, ties = splat(rows, (clock - now) * 1e-9), ties + (now == clock and m < count)
        for k in range(0, len(decays), step):
            factor = simd.exp(load(jumps, types * width + k) * lag)
            store(factors, m * span + k, factor)
            repeated = repeated if k else factor
        store(factors, m * span + period, repeated)
        clock = now

    tiny, end = splat(rows, TINY if rows.itemsize == 8 else SINGLE_TINY), count * stride
    for moment in range(stride // width):
        for place in range(width):
            rows[end + moment * width + place] = state[moment, place]
    for place in range(0, width, step):
        # `fresh` is the part of the state that this block's events make.
        line, fresh = place % len(decays), tiny
        x = fma(load(rows, end + place), load(factors, line), tiny)
        for m in range(count):
            store(rows, m * stride + place, x)
            factor = load(factors, line + (m + 1) * span)
            rise = fma(load(jumps, signed(type[unsigned(m)]) * width + place), factor, tiny)
            x, fresh = fma(x, factor, rise), fma(fresh, factor, rise)
        store(rows, end + place, x)
        if stride > width:
            first, second = load(rows, end + width + place), load(rows, end + 2 * width + place)
            clock = since
            for m in range(count + 1):
                now = time[unsigned(m)] if m < count else until
                u, clock = splat(rows, min((now - clock) * 1e-9 * decays[0], FORGOTTEN)), now
                factor, rise = load(factors, m * span), fma(u, load(rows, m * stride + place), tiny)
                first = fma(first, factor, rise)
                second = fma(second, factor, fma(u, first + first - rise, tiny))
                store(rows, m * stride + width + place, first)
                store(rows, m * stride + 2 * width + place, second)
        store(rows, end + place, fresh)
    for m in range(1, count if ties else 0):  # Ties do not excite each other.
        for place in range(m * stride, m * stride + width * (time[m] == time[m - 1]), step):
            store(rows, place, load(rows, place - stride))

    for k in range(len(decays)):
        kept = math.exp(decays[k] * (since - until) * 1e-9)
        for source in range(types):
            place = local + source * len(decays) + k
            state[0, place] = state[0, place] * kept + rows[end + place]
            if stride > width:
                state[1, place] = rows[end + width + place]
                state[2, place] = rows[end + 2 * width + place]
