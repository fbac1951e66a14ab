"""The variance of the price that a linear model of its up and down moves implies.

With moves of mean size m and variance v, Var(ΔP) = m² · Var(N_up − N_down) + v · E(N_up + N_down).
Over h seconds, Var(N_up − N_down) = Σ_j ∫ E λ_j(s) · r_j(h − s)² ds, where r_j(u) is the net number
of moves that one move of type j is and leads to within u seconds.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.events.types import PRICE_TYPES
from tickhawk.engine.model.parameters import Model

_STEPS = 4
"""Of Simpson's rule, in each doubling of the distance from either end of the horizon."""


def variance_rows(model: Model, horizons: Sequence[float]) -> Floats | None:
    """[horizon, 2, column]: applied to (1, the flattened state), Var(N_up − N_down) and E(N).

    `None` unless the model is a stationary one of `PRICE_TYPES`, with exponential kernels.
    """
    if (
        model.types != PRICE_TYPES
        or model.lags is not None
        or model.mean_rates is None
        or not horizons
    ):
        return None
    # The variables are 1, the state and the net count. Each move adds a column of `jumps`.
    scales, ends = len(model.decays), np.array(horizons, np.float64)
    rates = np.column_stack([model.baseline, model.weights.reshape(2, -1), np.zeros(2)])
    jumps = np.vstack([np.zeros(2), np.kron(np.eye(2), model.decays[:, None]), [1, -1]])
    drift = jumps @ rates - np.diag([0, *model.decays, *model.decays, 0])
    doublings = max(math.ceil(math.log2(ends.max() * model.decays.max())), 0) + 3
    first = drift * (ends / (2 * _STEPS * 2.0**doublings))[:, None, None]
    ladder: list[Any] = [
        sum(np.linalg.matrix_power(first, p) / math.factorial(p) for p in range(7))
    ]
    for _ in range(doublings - 1):
        ladder.append(ladder[-1] @ ladder[-1])
    levels = np.repeat([0, *range(doublings)], _STEPS)
    levels = np.append(levels, levels[::-1])  # Symmetric, so that h − s is on the grid with s.

    path = np.empty((len(levels) + 1, len(ends), 3, 2 * scales + 2))
    path[0] = np.vstack([rates, np.eye(len(drift))[-1]])
    for step, level in enumerate(levels.tolist()):
        np.matmul(path[step], ladder[level], out=path[step + 1])
    lengths = 2.0**levels / (2.0**levels).sum()
    weights = np.append(lengths, 0) + np.append(0, lengths)
    weights *= np.where(np.arange(len(weights)) % 2, 2, 1) / 3
    intensity, net = path[:, :, :2, :-1], path[::-1, :, 2] @ jumps
    terms = np.stack([net**2, np.ones_like(net)], axis=2) @ intensity
    return np.asarray(np.tensordot(weights, terms, 1) * ends[:, None, None])


def price_variances(rows: Floats, state: Floats, mean: float, square: float) -> list[float]:
    """For each horizon, from S[type, scale] and the moves' mean size and mean squared size."""
    counts = rows @ np.append(1.0, state)
    return list((counts @ (mean**2, max(square - mean**2, 0.0))).tolist())
