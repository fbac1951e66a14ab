"""What one pass over a window takes and gives, as the kernels see it.

Targets share no parameter but the decay, so they are kept apart: `theta[target]` is that target's
baseline terms and then its weights[source, scale], flattened.
"""

from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import brief_kernel, hot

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


@hot
def integrate_moments(
    integral: Floats, place: int, arrivals: float, decay: float, fade: float
) -> None:
    """Turn the moments' values at the edges (starts less ends) into their integrals.

    The *moments* Σ β·uᵖ·e⁻ᵘ (u = β · lag, p = 0, 1, 2) give the derivatives in log β: m_0 is the
    state, m_0 − m_1 its first derivative and m_0 − 3·m_1 + m_2 its second. Moment p obeys
    m_p' = p·β·m_(p−1) − β·m_p between events, and m_0 jumps by β at each.
    """
    inflow = arrivals
    for p in range(3):
        integral[place + p] = (decay * inflow + integral[place + p]) / (decay - fade)
        inflow = (p + 1) * integral[place + p]
