"""A linear model's forecasts as one matrix, so that reading them from a state is a product.

Each forecast is Σ_l μ_l · z_l0 + Σ_ljk w_ljk · S_jk · z_lk, where z_lk is what it gains from a
unit of type l's intensity that fades at decay k, or for z_l0 never does.
"""

from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.model import Model
from tickhawk.engine.monitor.first_event import hazards
from tickhawk.engine.monitor.offspring import offspring


def propagator(model: Model, horizons: Sequence[float]) -> Floats:
    """[horizon, row, column], to be applied to (1, the flattened state).

    With D types, the rows give D expected counts, then −log P(no event) for each of the D types,
    and then for all types together.
    """
    (types, _, scales), ends = model.weights.shape, np.array(horizons, np.float64)
    z = np.empty((len(ends), 2 * types + 1, types, 1 + scales))
    z[:, :types] = offspring(model, horizons)
    # Until an event comes, the state only decays.
    z[:, types:, :, 0] = ends[:, None, None]
    z[:, types:, :, 1:] = np.expm1(ends[:, None, None, None] * -model.decays) / -model.decays
    if types > 1:
        hazards(model.decays, model.weights, ends, ends.argsort(), z)
    return _weigh(z, model.baseline, model.weights)


@brief_kernel
def _weigh(z: Floats, baseline: Floats, weights: Floats) -> Floats:
    types, _, scales = weights.shape
    rows = np.zeros((len(z), z.shape[1], 1 + types * scales))
    for target in range(types):
        for column in range(rows.shape[2]):
            source, k = divmod(column - 1, scales)
            weight, k = (weights[target, source, k], k + 1) if column else (baseline[target], 0)
            # Most weights are 0, and an explosive model's z may be infinite.
            for h in range(len(z) if weight else 0):
                for r in range(z.shape[1]):
                    rows[h, r, column] += weight * z[h, r, target, k]
    return rows
