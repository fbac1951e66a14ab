"""A linear model's forecasts as one matrix, so that reading them from a state is a product.

Expected values obey S' = β · (λ − S) and N' = λ, so they move by a matrix exponential.
"""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.kernels.first_event import hazards
from tickhawk.engine.model import Model

_EXPLODED = 600.0
"""An expected count that grows by e to this power counts as infinite."""
_NEAR_ZERO = 1e-7
"""An exponent is kept this far from 0, where (eˣ − 1) / x has its limit."""


def propagator(model: Model, horizons: Sequence[float]) -> Floats:
    """[horizon, row, column], to be applied to (1, the flattened state).

    With D types, the rows give D expected counts, then −log P(no event) for each of the D types,
    and then for all types together.
    """
    types, _, scales = model.weights.shape
    if types == scales == 1:
        return np.array([_one_decay(model, horizon) for horizon in horizons]).reshape(-1, 3, 2)
    rows = np.zeros((len(horizons), 2 * types + 1, 1 + types * scales))
    ends = np.array(horizons, np.float64)
    # Until the first event, the state only decays.
    lifetimes = np.expm1(ends[:, None, None] * -model.decays) / -model.decays
    rows[:, -1, 0] = ends * sum(model.baseline.tolist())
    rows[:, -1, 1:] = (model.weights.sum(axis=0) * lifetimes).reshape(-1, types * scales)
    if types == 1:
        _count_one_type(model, ends, rows[:, 0])
        rows[:, 1] = rows[:, 2]
    else:
        _count_types(model, horizons, rows[:, :types])
        order = ends.argsort()
        rows[order, types:-1] = hazards(model.baseline, model.decays, model.weights, ends[order])
    return rows


def _count_types(model: Model, horizons: Sequence[float], out: Floats) -> None:
    """In general the matrix has no eigenbasis: it has none for a one-way lead."""
    from scipy.linalg import expm

    types, _, scales = model.weights.shape
    weights = model.weights.reshape(types, -1)
    active = np.flatnonzero(weights.any(axis=0))
    size, decays = 1 + len(active), model.decays[active % scales]
    rates = np.zeros((size + types, size + types))  # Over 1, the active states and the counts.
    rates[size:, 0], rates[size:, 1:size] = model.baseline, weights[:, active]
    rates[1:size] = decays[:, None] * rates[size + active // scales]
    rates[1:size, 1:size] -= np.diag(decays)
    columns = np.append(0, 1 + active)
    reached, step = math.inf, rates
    with np.errstate(over="ignore", invalid="ignore"):
        for index, horizon in sorted(enumerate(horizons), key=lambda pair: pair[1]):
            if horizon % reached == 0:
                step = np.linalg.matrix_power(step, round(horizon / reached))
            else:
                step = expm(rates * horizon)
            reached, out[index][:, columns] = horizon, step[size:, :size]
    out[np.isnan(out)] = np.inf


def _count_one_type(model: Model, ends: Floats, out: Floats) -> None:
    """With c = sqrt(w · β), the state v = S · c / β moves by the symmetric c·cᵀ − diag(β)."""
    decays = model.decays
    roots = np.sqrt(model.weights[0, 0] * decays)
    matrix = roots * roots[:, None]
    matrix.flat[:: len(decays) + 1] -= decays
    rates, modes = np.linalg.eigh(matrix)
    loads, x = roots @ modes, np.minimum(ends[:, None] * rates, _EXPLODED)
    x[abs(x) < _NEAR_ZERO] = _NEAR_ZERO
    once = np.expm1(x) / x
    out[:, 0] = (1 + (once - 1) / x @ (loads * loads) * ends) * (ends * model.baseline[0])
    out[:, 1:] = (once * loads * ends[:, None]) @ modes.T * (roots / decays)
    out[x[:, -1] == _EXPLODED] = np.inf


def _one_decay(model: Model, horizon: float) -> tuple[float, ...]:
    """All three rows for one type and one decay, where the matrix is a number."""
    baseline, decay, weight = model.baseline.item(), model.decays.item(), model.weights.item()
    x = decay * (weight - 1) * horizon
    x = x if abs(x) > _NEAR_ZERO else _NEAR_ZERO
    once = math.expm1(x) / x if x < _EXPLODED else math.inf
    background = baseline * horizon
    expected = background * (1 + weight * decay * horizon * (once - 1) / x), weight * horizon * once
    hazard = background, -weight * math.expm1(-decay * horizon) / decay
    return *expected, *hazard, *hazard
