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
from tickhawk.engine.jit.wide import broadcast, lanes, load, splat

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
    """[source, place]; then the decays along a line of factors."""
    factors: Reals
    steps: Reals
    """For each event: 1 if it ties with the one before, and its lag in lifetimes."""


@helper
def new_features(
    history: Floats, types: int, decays: Floats, local: int, moments: bool, like: Reals
) -> Features:
    """At the start of a window."""
    scales, last = len(decays), lanes(like) - 1
    width = (local + types * scales + last) & ~last
    stride, span = width * (1 + 2 * moments), (scales + 2 * last + 1) & ~last
    state, jumps = np.zeros((3, width)), wide.empty(types * width + span, like)
    for place in range(types * width):
        jumps[place] = 0.0
    for place in range(span):
        jumps[types * width + place] = decays[(place - local) % scales]
    for source in range(types):
        for k in range(scales):
            place = local + source * scales + k
            jumps[source * width + place] = decays[k]
            state[0, place], state[1, place], state[2, place] = recall(history, source, decays[k])
    rows, factors = wide.empty((BLOCK + 1) * stride, like), wide.empty((BLOCK + 1) * span, like)
    steps = wide.empty(2 * BLOCK + 2, like)
    return Features(decays, local, width, stride, span, state, rows, jumps, factors, steps)


@hot
def fill_rows(
    features: Features, time: Ints, type: Codes, types: int, since: int, until: int
) -> None:
    """The rows of a block of events, but for their baselines. The state moves on to `until`."""
    decays, local, width, stride, span, state, rows, jumps, factors, steps = features
    count, clock, step = len(time), since, lanes(rows)
    period, repeated = len(decays) * max(step // len(decays), 1), splat(rows, 0.0)
    for m in range(count + 1):
        now = time[unsigned(m)] if m < count else until
        lag, line = (now - clock) * 1e-9, m * span
        steps[unsigned(2 * m)] = now == clock and m < count
        steps[unsigned(2 * m + 1)], clock = min(lag * decays[0], FORGOTTEN), now
        for k in range(0, len(decays), step):
            factor = simd.exp(load(jumps, types * width + k) * splat(rows, -lag))
            store(factors, line + k, factor)
            if k == 0:
                repeated = factor
        store(factors, line + period, repeated)

    zero, one, end = splat(rows, 0.0), splat(rows, 1.0), count * stride
    tiny = splat(rows, TINY if rows.itemsize == 8 else SINGLE_TINY)
    for moment in range(stride // width):
        for place in range(width):
            rows[end + moment * width + place] = state[moment, place]
    for place in range(0, width, step):
        # `fresh` is the part of the state that this block's events make. They join it only once
        # time moves on, so that ties do not excite each other.
        x, fresh, waiting, line = load(rows, end + place), zero, zero, place % len(decays)
        for m in range(count + 1):
            factor, tied = load(factors, line + m * span), broadcast(steps, 2 * m)
            rise = fma(waiting * (one - tied), factor, tiny)
            x, fresh = fma(x, factor, rise), fma(fresh, factor, rise)
            store(rows, m * stride + place, x)
            source = signed(type[unsigned(m)]) if m < count else 0
            waiting = fma(waiting, tied, load(jumps, source * width + place))
        if stride > width:
            first, second = load(rows, end + width + place), load(rows, end + 2 * width + place)
            for m in range(count + 1):
                factor, u = load(factors, m * span), broadcast(steps, 2 * m + 1)
                rise = fma(u, load(rows, m * stride + place), tiny)
                first = fma(first, factor, rise)
                second = fma(second, factor, fma(u, first + first - rise, tiny))
                store(rows, m * stride + width + place, first)
                store(rows, m * stride + 2 * width + place, second)
        store(rows, end + place, fresh)

    for k in range(len(decays)):
        kept = math.exp(decays[k] * (since - until) * 1e-9)
        for source in range(types):
            place = local + source * len(decays) + k
            state[0, place] = state[0, place] * kept + rows[end + place]
            if stride > width:
                state[1, place] = rows[end + width + place]
                state[2, place] = rows[end + 2 * width + place]
