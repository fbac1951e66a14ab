"""What one pass over a window takes and gives, as the kernels see it.

Targets share no parameter but the decay, so they are kept apart: `theta[target]` is that target's
baseline terms and then its weights[source, scale], flattened.
"""

from typing import NamedTuple

from tickhawk.engine.arrays import Codes, Floats, Ints

SKIP, GRADIENT, HESSIAN, SKETCH = range(4)
"""How much a pass works out for a target. A sketch is a Hessian from a quarter of the events."""

GOLDEN = 2654435769
"""2³² over the golden ratio. Its multiples fall evenly, and in step with no pattern in the data."""

LEAST_INTENSITY = 1e-60

LEAST_SCALE, MOST_SCALE = 0.25, 100.0
"""Far below its best, Newton's method only doubles a weight; far above, it overshoots to 0. Divided
by EM's multiplier, within these limits, the curvature gives the exact step for a lone logarithm."""

DOUBLING, ONE_EVENT = 1.5, 0.25
"""A lone event that only the baseline explains gives it a curvature of 1 / μ². A step then about
doubles μ and promises half a nat, however far it has to go. The signs are a rise by the first
factor, whose square times the curvature passes the second."""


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


class Cells(NamedTuple):
    """What a pass needs for a free baseline. All are empty for any other."""

    cell: Ints
    """Each event's place in `levels`, which scale its baseline."""
    levels: Floats
    """[target, bin], flattened."""
    intensity: Floats
    """The pass writes each event's."""
    factor: Floats
    """[cell]: the Cholesky factor of the log levels' curvature, as the reciprocal of its diagonal
    and minus the entry before that. The weights' curvature loses the share that levels follow."""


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
