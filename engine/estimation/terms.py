"""What one pass over a window takes and gives, as the kernels see it.

Targets share no parameter but the decay, so they are kept apart: `theta[target]` is that target's
baseline terms and then its weights[source, scale], flattened.
"""

from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import brief_kernel

SKIP, GRADIENT, HESSIAN, SKETCH = range(4)
"""How much a pass works out for a target. A sketch is a Hessian from a quarter of the events."""

LEAST_INTENSITY = 1e-60


class Problem(NamedTuple):
    """A `Window` and a baseline's `Basis`."""

    time: Ints
    type: Codes
    edges: Ints
    history: Floats
    knots: Ints
    """None for a constant baseline. Steps have one more basis function than knots; hats as many."""
    basis_integral: Floats
    fade: float


class Terms(NamedTuple):
    """An objective at one point. Where the decay is fitted, its log is a last parameter."""

    value: Floats
    """[target]."""
    slope: Floats
    """[target, parameter]."""
    curvature: Floats
    """[target, parameter, parameter]: minus the Hessian."""
    cost: Floats
    """[target, parameter]: ∫x dt of the parameter's feature x, plus its price."""


@brief_kernel
def new_terms(targets: int, size: int) -> Terms:
    square = np.zeros((targets, size, size))
    return Terms(np.zeros(targets), np.zeros((targets, size)), square, np.zeros((targets, size)))


@brief_kernel
def penalise(terms: Terms, theta: Floats, price: Floats) -> None:
    """Take the penalty, Σ price · theta, off the terms that a pass has just given."""
    for i in range(len(theta)):
        for p in range(theta.shape[1]):
            terms.value[i] -= price[i, p] * theta[i, p]
            terms.slope[i, p] -= price[i, p]
            terms.cost[i, p] += price[i, p]
