"""Σ over events ℓ₊(score) + ∫ℓ₋(score) dt under a nonlinear link, with gradient and Hessian.

In a gap every feature is S_jk · exp(−β_k · t), so the quadrature sums only over pairs of scales,
and the state multiplies those sums afterwards: the nodes cost the same for any number of sources.
"""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.estimation.terms import Problem
from tickhawk.engine.jit import hot, kernel, signed, simd
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, splat, store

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


class Totals(NamedTuple):
    """For each target, whose parameters are its intercept, padded, and each source's lanes."""

    loss: Floats
    gradient: Floats
    hessian: Floats
    """Right on and below the diagonal; with no rows, it is not worked out."""


class _Nodes(NamedTuple):
    mass: Floats
    fall: Floats
    """[scale, node]: exp(−β_k · t)."""
    live: Ints
    """[scale]: the nodes, in whole vectors, before it has faded."""
    first: Floats
    second: Floats
    """[node]: the loss's derivatives in the score, times the mass."""
    pairs: Floats
    """[scale, scale]: Σ second · fall · fall."""


@kernel
def link_loss(
    problem: Problem,
    decays: Floats,
    state: Floats,
    theta: Floats,
    loss: Loss,
    wanted: Mask,
    totals: Totals,
) -> None:
    """Add to `totals` for the `wanted` targets. It uses up `state`, the padded S at the start."""
    time, type, edges, fade = problem.time, problem.type, problem.edges, problem.fade
    (types, width), scales = state.shape, len(decays)
    drive, lags = np.zeros((types, scales)), np.zeros(_ROOM)
    nodes = _Nodes(
        np.zeros(_ROOM),
        np.zeros((scales, _ROOM)),
        np.zeros(scales, np.int64),
        np.zeros(_ROOM),
        np.zeros(_ROOM),
        np.zeros((width, width)),
    )
    clock, m, added = edges[0], 0, 0
    for piece in range(len(edges) - 1):
        inside = True
        while inside:
            inside = m < len(time) and time[m] <= edges[piece + 1]
            now = time[m] if inside else edges[piece + 1]
            if now > clock:
                # An event joins the state only once time moves on: ties do not excite each other.
                for row in range(added, m):
                    for k in range(scales):
                        state[type[row], k] += decays[k]
                added, gap = m, (now - clock) * 1e-9
                if piece % 2 == 0:
                    speed = _drive(theta, state, decays, wanted, drive)
                    age = (edges[-1] - clock) * 1e-9
                    count = _place_nodes(nodes, lags, decays, gap, speed, fade, age)
                    for i in range(types):
                        if wanted[i]:
                            _add(totals, i, nodes, count, theta, drive, state, loss, False)
                for k in range(scales):
                    factor = math.exp(-min(decays[k] * gap, 200.0))
                    for j in range(types):
                        state[j, k] = state[j, k] * factor + TINY
                clock = now
            if inside and piece % 2 == 0 and wanted[type[m]]:
                # An event is a rule with one node, at a lag of 0.
                _drive(theta, state, decays, wanted, drive)
                for n in range(LANES):
                    nodes.mass[n] = 0.0 if n else math.exp(fade * (now - edges[-1]) * 1e-9)
                    for k in range(scales):
                        nodes.fall[k, n], nodes.live[k] = 1.0, LANES
                _add(totals, signed(type[m]), nodes, LANES, theta, drive, state, loss, True)
            m += inside


@hot
def _drive(theta: Floats, state: Floats, decays: Floats, wanted: Mask, drive: Floats) -> float:
    """Fill drive[i, k] = Σ_j w_ijk · S_jk; give the fastest rate at which an integrand moves."""
    speed = 0.0
    for i in range(len(theta)):
        for k in range(len(decays) if wanted[i] else 0):
            total = 0.0
            for j in range(len(state)):
                total += theta[i, LANES + j * state.shape[1] + k] * state[j, k]
            drive[i, k] = total
            speed = max(speed, decays[k] * max(1.0, abs(total)))
    return speed


@hot
def _place_nodes(
    nodes: _Nodes, lags: Floats, decays: Floats, gap: float, speed: float, fade: float, age: float
) -> int:
    """Gauss-Legendre panels that triple in length, and one node for all that follows the fading."""
    slowest = decays[0]
    for decay in decays:
        slowest = min(slowest, decay)
    span = min(gap, _FADED / slowest)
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
    totals: Totals,
    i: int,
    nodes: _Nodes,
    count: int,
    theta: Floats,
    drive: Floats,
    state: Floats,
    loss: Loss,
    at_event: bool,
) -> None:
    """Add target i's sum over the nodes."""
    mass, fall, live, first, second, pairs = nodes
    (types, width), scales, features = state.shape, len(live), theta.shape[1]
    for n in range(0, count, LANES):
        score = splat(theta[i, 0])
        for k in range(scales):
            if n < live[k]:
                score = fma(splat(drive[i, k]), load(fall, k * _ROOM + n), score)
        store(first, n, score)
    total = slope = bend = 0.0
    for n in range(count):
        value, once, twice = _pointwise(first[n], loss, at_event) if mass[n] else (0.0, 0.0, 0.0)
        first[n], second[n] = mass[n] * once, mass[n] * twice
        total, slope, bend = total + mass[n] * value, slope + first[n], bend + second[n]
    totals.loss[i] += total
    totals.gradient[i, 0] += slope
    for k in range(scales):
        moment = _inner(first, 0, fall, k * _ROOM, live[k])
        for j in range(types):
            totals.gradient[i, LANES + j * width + k] += moment * state[j, k]
    if not len(totals.hessian) or bend == 0:
        return

    totals.hessian[i, 0, 0] += bend
    for k in range(scales):
        for n in range(0, live[k], LANES):
            store(first, n, load(second, n) * load(fall, k * _ROOM + n))
        for other in range(k + 1):
            shared = min(live[k], live[other])
            pairs[k, other] = pairs[other, k] = _inner(first, 0, fall, other * _ROOM, shared)
        moment = _inner(second, 0, fall, k * _ROOM, live[k])
        for j in range(types):
            totals.hessian[i, LANES + j * width + k, 0] += moment * state[j, k]
    for k in range(scales):
        for j in range(types):
            if state[j, k] > 1e-30:
                row = (i * features + LANES + j * width + k) * features + LANES
                for lane in range(0, width, LANES):
                    scaled = splat(state[j, k]) * load(pairs, k * width + lane)
                    for place in range(lane, (j + 1) * width, width):
                        old = load(totals.hessian, row + place)
                        store(totals.hessian, row + place, fma(scaled, load(state, place), old))


@hot
def _inner(left: Floats, left_at: int, right: Floats, right_at: int, count: int) -> float:
    lanes = splat(0.0)
    for n in range(0, count, LANES):
        lanes = fma(load(left, left_at + n), load(right, right_at + n), lanes)
    result: float = simd.total(lanes)
    return result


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
