"""A linear model's forecasts as one matrix, so that reading them from a state is a product."""

from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.model import Model
from tickhawk.engine.monitor.first_event import hazards
from tickhawk.engine.monitor.propagator import propagate


def propagator(model: Model, horizons: Sequence[float]) -> Floats:
    """[horizon, row, column], to be applied to (1, the flattened state).

    With D types, the rows give D expected counts, then −log P(no event) for each of the D types,
    and then for all types together.
    """
    types, _, scales = model.weights.shape
    rows = np.zeros((len(horizons), 2 * types + 1, 1 + types * scales))
    ends = np.array(horizons, np.float64)
    propagate(model.baseline, model.decays, model.weights, ends, rows)
    if types > 1:
        order = ends.argsort()
        rows[order, types:-1] = hazards(model.baseline, model.decays, model.weights, ends[order])
    return rows
