"""A linear model's forecasts as one matrix, so that reading them from a state is a product."""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.kernels.first_event import hazards
from tickhawk.engine.model import Model

_LARGEST_EXPONENT = 700.0


def propagator(model: Model, horizons: Sequence[float]) -> Floats:
    """[horizon, row, column], to be applied to (1, the flattened state).

    With D types, the rows give D expected counts, then −log P(no event) for each of the D types,
    and then for all types together.
    """
    types, _, scales = model.weights.shape
    if types == scales == 1:
        return np.array([_one_decay(model, horizon) for horizon in horizons]).reshape(-1, 3, 2)
    rows = np.empty((len(horizons), 2 * types + 1, 1 + types * scales))
    ends = np.array(horizons, np.float64)
    _expected_counts(model, horizons, rows[:, :types])
    # Until the first event, the state only decays.
    lifetimes = -np.expm1(-ends[:, None, None] * model.decays) / model.decays
    rows[:, -1, 0] = ends * model.baseline.sum()
    rows[:, -1, 1:] = (model.weights.sum(axis=0) * lifetimes).reshape(-1, types * scales)
    if types == 1:
        rows[:, 1] = rows[:, 2]
    else:
        order = ends.argsort()
        rows[order, types:-1] = hazards(model.baseline, model.decays, model.weights, ends[order])
    return rows


def _expected_counts(model: Model, horizons: Sequence[float], out: Floats) -> None:
    """Expected values obey S' = β · (λ − S) and N' = λ, so they move by a matrix exponential."""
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
    out[:] = 0.0
    reached, step = math.inf, rates
    with np.errstate(over="ignore", invalid="ignore"):
        for index, horizon in sorted(enumerate(horizons), key=lambda pair: pair[1]):
            if horizon % reached == 0:
                step = np.linalg.matrix_power(step, round(horizon / reached))
            else:
                step = expm(rates * horizon)
            reached, out[index][:, columns] = horizon, step[size:, :size]
    out[np.isnan(out)] = np.inf  # An explosive model overflows.


def _one_decay(model: Model, horizon: float) -> tuple[float, ...]:
    """The same rows for one type and one decay, where the exponential is a number."""
    baseline, decay, weight = model.baseline.item(), model.decays.item(), model.weights.item()
    x = min(decay * (weight - 1) * horizon, _LARGEST_EXPONENT)
    if abs(x) < 1e-4:
        once, twice = 1 + x / 2 + x * x / 6, 1 / 2 + x / 6
    else:
        once = math.expm1(x) / x
        twice = (once - 1) / x
    background = baseline * horizon
    expected = background * (1 + weight * decay * horizon * twice), weight * horizon * once
    hazard = background, -weight * math.expm1(-decay * horizon) / decay
    return *expected, *hazard, *hazard
