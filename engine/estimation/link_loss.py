"""Σ over events ℓ₊(score) + ∫ℓ₋(score) dt under a nonlinear link, with gradient and Hessian.

In a gap every feature is S_jk · exp(−β_k · t), so the quadrature sums only over pairs of scales,
and the state multiplies those sums afterwards: the nodes cost the same for any number of sources.
"""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation.terms import HESSIAN, Problem, Terms
from tickhawk.engine.jit import hot, kernel, signed, simd
from tickhawk.engine.jit.simd import LANES, dot, fma, load, splat, store
from tickhawk.engine.model.links import LINEAR
from tickhawk.engine.model.recursion import DECAYS, STATE, elapse, excite

EXP_LIKELIHOOD, SIGMOID_LIKELIHOOD, LOGISTIC = 0, 1, 2

_POINTS, _MASSES = np.polynomial.legendre.leggauss(8)
_GROWTH = 3.0
_MOST_PANELS = 40
_ROOM = _MOST_PANELS * len(_POINTS) + LANES

_FADED = 36.0
"""After this many time constants a state is under the rounding error of where it began."""


class Loss(NamedTuple):
    """`LOGISTIC` is ℓ₊ = at_events · p − v and ℓ₋ = between · p, for p = log(1 + e^(v + shift))."""

    form: int
    ceiling: float
    shift: float = 0.0
    at_events: float = 1.0
    between: float = 1.0


class _Nodes(NamedTuple):
    lags: Floats
    mass: Floats
    first: Floats
    second: Floats
    """[node]: the loss's derivatives in the score, times the mass."""
    fall: Floats
    """[scale, node]: exp(−β_k · t)."""
    live: Ints
    """[scale]: the nodes, in whole vectors, before it has faded."""
    pairs: Floats
    """[scale, scale]: Σ second · fall · fall."""


_Score = tuple[Floats, Floats, Loss]
"""Each target's intercept, the lanes of `model.recursion`, and the loss."""


@kernel
def link_loss(problem: Problem, score: _Score, scales: int, work: Ints, terms: Terms) -> None:
    """Take the loss off `terms`, and use up the lanes, which stand at the window's start.

    In `terms` the intercept and each source's scales are padded to whole vectors, and the curvature
    is right on and below the diagonal.
    """
    time, type, edges, fade = problem.time, problem.type, problem.edges, problem.fade
    intercepts, lanes, _ = score
    types, width, decays = len(intercepts), lanes.shape[1], lanes[DECAYS, :scales]
    rows, fall, live = np.zeros((4, _ROOM)), np.zeros((scales, _ROOM)), np.zeros(scales, np.int64)
    nodes = _Nodes(rows[0], rows[1], rows[2], rows[3], fall, live, np.zeros((width, width)))
    unused = np.zeros(types)
    clock, m, added = edges[0], 0, 0
    for piece in range(len(edges) - 1):
        inside = True
        while inside:
            inside = m < len(time) and time[m] <= edges[piece + 1]
            now = time[m] if inside else edges[piece + 1]
            if now > clock:
                # An event joins the state only once time moves on: ties do not excite each other.
                for row in range(added, m):
                    excite(lanes, types, signed(type[row]), 0.0)
                added, gap = m, (now - clock) * 1e-9
                if piece % 2 == 0:
                    speed, age = _speed(lanes, scales, work), (edges[-1] - clock) * 1e-9
                    count = _place_nodes(nodes, decays, gap, speed, fade, age)
                    for i in range(types):
                        if work[i]:
                            _add(terms, i, nodes, count, score, work[i], False)
                elapse(lanes, intercepts, (LINEAR, 1.0), gap, unused, unused)
                clock = now
            if inside and piece % 2 == 0 and work[type[m]]:
                # An event is a rule with one node, at a lag of 0.
                for n in range(LANES):
                    nodes.mass[n] = 0.0 if n else math.exp(fade * (now - edges[-1]) * 1e-9)
                    for k in range(scales):
                        fall[k, n], live[k] = 1.0, LANES
                _add(terms, signed(type[m]), nodes, LANES, score, work[type[m]], True)
            m += inside


@hot
def _speed(lanes: Floats, scales: int, work: Ints) -> float:
    """The fastest rate at which an integrand moves."""
    speed = 0.0
    for i in range(len(work)):
        for k in range(scales if work[i] else 0):
            speed = max(speed, lanes[DECAYS, k] * max(1.0, abs(lanes[STATE + len(work) + i, k])))
    return speed


@hot
def _place_nodes(
    nodes: _Nodes, decays: Floats, gap: float, speed: float, fade: float, age: float
) -> int:
    """Gauss-Legendre panels that triple in length, and one node for all that follows the fading."""
    lags, span = nodes.lags, min(gap, _FADED / min(decays))
    panels, low, high = 1, 0.0, span
    while high * speed > 2 and panels < _MOST_PANELS:
        panels, high = panels + 1, high / _GROWTH
    count = 0
    for _ in range(panels):
        for n in range(len(_POINTS)):
            lags[count] = low + (high - low) / 2 * (1 + _POINTS[n])
            nodes.mass[count] = (high - low) / 2 * _MASSES[n]
            if fade > 0:
                nodes.mass[count] *= math.exp(fade * (lags[count] - age))
            count += 1
        low, high = high, high * _GROWTH
    if span < gap:
        rest = gap - span
        if fade > 0:
            rest = -math.expm1(-fade * rest) / fade * math.exp(fade * (gap - age))
        for n in range(LANES):
            lags[count + n], nodes.mass[count + n] = gap, 0.0 if n else rest
        count += LANES
    for k in range(len(decays)):
        n = 0
        while n < count and decays[k] * lags[n] < _FADED:
            store(nodes.fall, k * _ROOM + n, simd.exp(load(lags, n) * splat(-decays[k])))
            n += LANES
        nodes.live[k] = n
    return count


@hot
def _add(
    terms: Terms, i: int, nodes: _Nodes, count: int, score: _Score, work: int, at_event: bool
) -> None:
    """Take off target i's sum over the nodes."""
    intercepts, lanes, loss = score
    state, drive = lanes[STATE:], lanes[STATE + len(intercepts) + i]
    _, mass, first, second, fall, live, pairs = nodes
    (types, features), scales, width = terms.slope.shape, len(live), lanes.shape[1]
    for n in range(0, count, LANES):
        level = splat(intercepts[i])
        for k in range(scales):
            if n < live[k]:
                level = fma(splat(drive[k]), load(fall, k * _ROOM + n), level)
        store(first, n, level)
    total = slope = bend = 0.0
    for n in range(count):
        value, once, twice = _pointwise(first[n], loss, at_event) if mass[n] else (0.0, 0.0, 0.0)
        first[n], second[n] = mass[n] * once, mass[n] * twice
        total, slope, bend = total + mass[n] * value, slope + first[n], bend + second[n]
    terms.value[i] -= total
    terms.slope[i, 0] -= slope
    for k in range(scales):
        moment = dot(first, 0, fall, k * _ROOM, live[k])
        for j in range(types):
            terms.slope[i, LANES + j * width + k] -= moment * state[j, k]
    if work < HESSIAN or bend == 0:
        return

    terms.curvature[i, 0, 0] += bend
    for k in range(scales):
        for n in range(0, live[k], LANES):
            store(first, n, load(second, n) * load(fall, k * _ROOM + n))
        for other in range(k + 1):
            shared = min(live[k], live[other])
            pairs[k, other] = pairs[other, k] = dot(first, 0, fall, other * _ROOM, shared)
        moment = dot(second, 0, fall, k * _ROOM, live[k])
        for j in range(types):
            terms.curvature[i, LANES + j * width + k, 0] += moment * state[j, k]
    for k in range(scales):
        for j in range(types):
            if state[j, k] > 1e-30:
                row = (i * features + LANES + j * width + k) * features + LANES
                for lane in range(0, width, LANES):
                    scaled = splat(state[j, k]) * load(pairs, k * width + lane)
                    for place in range(lane, (j + 1) * width, width):
                        old = load(terms.curvature, row + place)
                        store(terms.curvature, row + place, fma(scaled, load(state, place), old))


@hot
def _pointwise(score: float, loss: Loss, at_event: bool) -> tuple[float, float, float]:
    """ℓ₊ or ℓ₋, and its first two derivatives."""
    if loss.form == EXP_LIKELIHOOD:
        if at_event:
            return -score, -1.0, 0.0
        intensity = math.exp(min(max(score, -200.0), 200.0))
        return intensity, intensity, intensity
    shifted = score + loss.shift
    small = math.exp(-min(abs(shifted), 200.0))
    inverse = 1 / (1 + small)
    rise, spread = inverse if shifted > 0 else small * inverse, small * inverse * inverse
    if loss.form == SIGMOID_LIKELIHOOD and not at_event:
        return loss.ceiling * rise, loss.ceiling * spread, loss.ceiling * spread * (1 - 2 * rise)
    # The series is exact to rounding there, and several times as fast.
    series = small * (1 - small * (0.5 - small / 3))
    softplus = max(shifted, 0.0) + (series if small < 1e-5 else math.log1p(small))
    if loss.form == SIGMOID_LIKELIHOOD:
        return softplus - score - math.log(loss.ceiling), rise - 1, spread
    if at_event:
        return loss.at_events * softplus - score, loss.at_events * rise - 1, loss.at_events * spread
    return loss.between * softplus, loss.between * rise, loss.between * spread
