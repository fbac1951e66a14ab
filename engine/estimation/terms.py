"""The terms of the log-likelihood, its gradient and its Hessian, which one O(n) pass gives.

At given decays the intensity of target i is linear, λ_i = θ_i · x. The features x are the
baseline's basis functions and then, for each source type, its state at each scale; each part is
padded to whole vectors. When the decay is fitted, a source's lanes hold the three *moments*
Σ β·uᵖ·e⁻ᵘ (u = β · lag, p = 0, 1, 2) instead. The first is the state; the others have no weight,
and give the derivatives in log β.
"""

from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import helper, hot

SKIP, GRADIENT, HESSIAN, SKETCH = range(4)
"""How much a pass works out for a target. A sketch is a Hessian from a quarter of the events."""

LEAST_INTENSITY = 1e-60


class Problem(NamedTuple):
    """A window and a baseline basis, as the kernels take them."""

    time: Ints
    type: Codes
    edges: Ints
    """Start, the two ends of each outage, end: the pieces between are observed and not by turns."""
    history: Floats
    knots: Ints
    """None for a constant baseline. Steps have one more basis function than knots; hats as many."""
    basis_integral: Floats
    fade: float
    """The forgetting rate: time t weighs exp(−fade · (end − t))."""


class Sums(NamedTuple):
    """What a pass gives, with each event's weight applied."""

    logs: Floats
    """[target]: Σ log λ."""
    first: Floats
    """[target, feature]: Σ x / λ."""
    second: Floats
    """[target, a, b]: Σ x_a · x_b / λ², b ≤ a, over that target's `columns`."""
    integral: Floats
    """[feature]: ∫x dt."""
    columns: Ints
    """[target, a]: the features, in rising order, that `second` is wanted for."""
    column_counts: Ints


@helper
def new_sums(targets: int, features: int) -> Sums:
    return Sums(
        np.empty(targets),
        np.empty((targets, features)),
        np.empty((targets, features, features)),
        np.empty(features),
        np.empty((targets, features), np.int64),
        np.empty(targets, np.int64),
    )


@hot
def integrate_moments(
    integral: Floats, place: int, arrivals: float, decay: float, fade: float
) -> None:
    """Turn the moments' values at the edges (starts less ends) into their integrals.

    Moment p obeys m_p' = p·β·m_(p−1) − β·m_p between events, and m_0 jumps by β at each.
    """
    inflow = arrivals
    for p in range(3):
        integral[place + p] = (decay * inflow + integral[place + p]) / (decay - fade)
        inflow = (p + 1) * integral[place + p]
