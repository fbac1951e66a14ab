"""The expected number of events that a unit of intensity leads to within a horizon.

Its Laplace transform is (I − G(s))⁻¹ / (s · (s + β)), where G(s) = Σ_k w_k · β_k / (s + β_k). That
is inverted by the trapezoid rule on a hyperbola (Weideman and Trefethen, 2007), at a cost that
hardly grows with the number of scales or their range. A loop through D types has at most 2·D lags,
or D under one scale. With L lags, the poles of a stationary model stay an angle of π / L from the
imaginary axis, to the left of the hyperbola.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, hot
from tickhawk.engine.jit.simd import fma, store
from tickhawk.engine.jit.wide import add_to, lanes, load, splat
from tickhawk.engine.model import Model
from tickhawk.engine.model.branching import spectral_radius

_EXACT, _AT_WORST = 25.0, 13.0
"""Minus the log of the rule's error: always, and from a pole at that very limit."""
_REACH = 4.0
"""The hyperbola's scale, times the horizon."""
_WIDEST, _LONGEST_LOOP = 1.0, 24
"""A pure ring of more lags, near critical, may be off by 0.3%. Allowing for it costs too much."""
_MOST_HORIZONS = 4
"""At once, which bounds the memory."""


def offspring(model: Model, horizons: Sequence[float]) -> Floats:
    """[horizon, type counted, type of the intensity, its decay: none, and then each scale's]."""
    types, _, scales = model.weights.shape
    if spectral_radius(model.weights) >= 1:
        return _explosive(model, horizons)
    if len(horizons) > _MOST_HORIZONS:
        return np.concatenate([offspring(model, [horizon]) for horizon in horizons])
    lags = min(types * min(scales, 2), _LONGEST_LOOP)
    shapes, rule = _contour(lags, model.decays.tobytes(), tuple(horizons))
    matrices = model.weights.reshape(-1, scales).dot(shapes).reshape(types**2, *rule.shape[:2])
    _resolve(matrices, types)
    found = (matrices.swapaxes(0, 1) @ rule).reshape(len(rule), types, types, 1 + scales)
    return np.asarray(np.maximum(found, 0.0))


@lru_cache(maxsize=16)
def _contour(loop: int, decays: bytes, horizons: tuple[float, ...]) -> tuple[Floats, Floats]:
    """β / (s + β) as [scale, horizon and node], and the rule's weights as [horizon, node, decay].

    A horizon's nodes come twice, for the real parts and then for the imaginary ones.
    """
    (nodes, weights), ends = _hyperbola(loop), np.array(horizons).reshape(-1, 1, 1)
    rates = np.append(0.0, np.frombuffer(decays))
    lags = np.reciprocal(nodes / ends + rates[:, None])
    rule, shapes = (weights * lags).swapaxes(1, 2), (rates[1:, None] * lags[:, 1:]).swapaxes(0, 1)
    shapes = np.concatenate([shapes.real, shapes.imag], axis=2).reshape(len(shapes), -1)
    return shapes, np.concatenate([rule.real, -rule.imag], axis=1)


@lru_cache
def _hyperbola(loop: int) -> tuple[Floats, Floats]:
    """Its upper half, for a horizon of 1: the nodes and their weights over s, in whole vectors."""
    room, exponents = min(math.pi / loop, _WIDEST), _EXACT + _REACH + _AT_WORST
    step, tilt = math.tau * room / exponents, room * (_EXACT + _REACH) / exponents
    count = 8 * math.ceil(math.acosh((1 + _EXACT / _REACH) / math.sin(tilt)) / step / 8)
    angles = 1j * step * (np.arange(count) + 0.5) - tilt
    nodes = _REACH * (1 + np.sin(angles))
    return nodes, np.exp(nodes) * np.cos(angles) * _REACH * step / math.pi / nodes


@brief_kernel
def _resolve(matrices: Floats, types: int) -> None:
    """Replace each G by (I − G)⁻¹, by Gauss and Jordan. Vectors run along the nodes.

    No pivot is 0, since some of a stationary model's types make a stationary model too.
    """
    half, entry = matrices.shape[2] // 2, matrices[0].size
    row, zero, one = types * entry, splat(matrices, 0.0), splat(matrices, 1.0)
    for real in range(0, entry, lanes(matrices)):
        for p in range(0 if real // half % 2 else types):
            pivot = p * row + real
            a, b = one - load(matrices, pivot + p * entry), load(matrices, pivot + p * entry + half)
            store(matrices, pivot + p * entry, one)
            store(matrices, pivot + p * entry + half, zero)
            norm = one / fma(a, a, b * b)
            _add_row(matrices, pivot, pivot, row, a * norm - one, b * norm)  # Over 1 − G_pp.
            for other in range(real, types * row, row):
                if other != pivot:
                    place = other + p * entry
                    a, b = load(matrices, place), load(matrices, place + half)
                    store(matrices, place, zero)
                    store(matrices, place + half, zero)
                    _add_row(matrices, other, pivot, row, a, b)


@hot
def _add_row(matrices: Floats, to: int, source: int, length: int, a: Any, b: Any) -> None:
    """Add a + b·i times one row to another."""
    half, entry = matrices.shape[2] // 2, matrices.shape[1] * matrices.shape[2]
    for column in range(0, length, entry):
        x, y = load(matrices, source + column), load(matrices, source + column + half)
        add_to(matrices, to + column, a * x - b * y)
        add_to(matrices, to + column + half, fma(a, y, b * x))


def _explosive(model: Model, horizons: Sequence[float]) -> Floats:
    """A pole lies to the right of 0, so this takes the matrix exponential. It may overflow."""
    from scipy.linalg import expm  # Late: it is slow to import, and few models come here.

    (types, _, scales), rates = model.weights.shape, np.append(0.0, model.decays)
    # The variables are each type's intensity in parts, by decay; and then the counts.
    size, jumps = types * (1 + scales), np.insert(model.weights, 0, 0.0, axis=2) * rates
    slopes, summed = np.zeros((size + types,) * 2), np.eye(types).repeat(1 + scales, axis=1)
    slopes[:size, :size] = jumps.swapaxes(1, 2).reshape(size, types) @ summed
    slopes[:size, :size] -= np.diag(np.tile(rates, types))
    slopes[size:, :size] = summed
    with np.errstate(all="ignore"):
        found = np.array([expm(slopes * horizon)[size:, :size] for horizon in horizons])
        found = np.where(found < 1e300, found.clip(min=0), np.inf)
    return found.reshape(-1, types, types, 1 + scales)
