"""The branching ratio's 95% interval, from the profile likelihood.

A price p on the ratio is the Lagrange multiplier of a constraint on it: the penalised maximum is a
point of the profile, and p is the profile's slope there. Unlike a standard error, this lets weights
leave 0 and reach it. With several types, the ratio is linearised around the estimate.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.inference.peak import Peak

_Z = 1.959964
_AT_BOUNDS = 0.65
"""Of many weights that are truly 0 some come out positive, and none negative. So the lower limit's
χ² grows by this times 1 + types²: to that of ½χ²(1) + ½χ²(2) for one type, and on as simulated."""
_GRID_EXCESS = 0.1
"""A true decay midway between two of `multiscale`'s adds up to this · n · (1 − n) to the estimate,
however many events there are: their mixture has a longer tail."""
_NEAR = 0.3
"""A point whose signed root is this near the critical one is extrapolated along its slope."""
_MOST_CLIMBS = 10


def profile_interval(
    peak: Peak, ratio: float, gradient: Floats, error: float | None, *, on_grid: bool
) -> tuple[float, float]:
    """Where the profile log-likelihood is within 1.92 of its maximum; `error` is a first guess.

    `on_grid` says that the decays are `multiscale`'s own, and lowers the lower limit for it.
    A limit is NaN if no climb towards it converged.
    """
    slope = peak.inflation / max(error or 0.0, 0.5 / math.sqrt(peak.events))
    counts = peak.objective.counts
    # A subsidy as large as a weight's cost, about its source's events, would leave no maximum.
    costs = counts * (peak.events * peak.inflation / counts.sum())
    subsidy = 0.9 * float((costs / gradient.max(axis=0))[counts > 0].min())
    high = ratio + _reach(peak, -gradient, _Z, min(_Z * slope, subsidy), subsidy, math.inf)
    if peak.bounds and gradient.size == 1 and _may_be_poisson(peak):
        return 0.0, high
    z = math.sqrt(_Z**2 + on_grid * _AT_BOUNDS * (1 + gradient.size))
    low = max(ratio - _reach(peak, gradient, z, z * slope, math.inf, ratio), 0.0) if ratio else 0.0
    return low - on_grid * _GRID_EXCESS * low * max(1 - low, 0.0), high


def _may_be_poisson(peak: Peak) -> bool:
    """Whether one type's gain over Poisson is what the best of all decays finds in noise.

    At n = 0 the decay means nothing, and χ² does not hold. By Davies's bound, N events give a gain
    of over g nats with a chance of about exp(−g) · log(N) / 2π, which is set to 2.5%.
    """
    count = peak.events * peak.inflation
    poisson = count * (math.log(count / float(peak.objective.problem.basis_integral[0])) - 1)
    chance = math.log(max(peak.events, 8.0)) / (2 * math.pi)
    return peak.top.value - poisson < peak.inflation * math.log(chance / 0.025)


def _reach(
    peak: Peak, direction: Floats, z: float, price: float, dearest: float, room: float
) -> float:
    """How far Σ direction · G can be pushed down, up to `room`, before the root reaches `z`."""
    top = peak.top
    level = float(np.einsum("ij,ijk->", direction, top.point.weights))
    inner, outer = (0.0, 0.0, 0.0), (math.inf, math.nan, math.nan)  # Price, distance and root.
    start = top.point
    for _ in range(_MOST_CLIMBS):
        found = peak.priced(price * direction, start)
        reached = float(np.einsum("ij,ijk->", direction, found.point.weights))
        loss = max(top.value - found.value - price * reached, 0.0)
        distance, root = max(level - reached, 0.0), math.sqrt(2 * loss / peak.inflation)
        if not found.converged:
            outer = (price, *outer[1:])
        elif root < z and (distance >= room * (1 - 1e-6) or (room < math.inf and not reached)):
            return room
        elif abs(root - z) < _NEAR:
            return distance + (z - root) * root * peak.inflation / price
        elif root > z:
            outer = (price, distance, root)
        else:
            inner, start = (price, distance, root), found.point
            if price == dearest:
                break
        price = min(price * min(max(z / max(root, 1e-9), 0.25), 4.0), dearest)
        if not inner[0] < price < outer[0]:
            price = math.sqrt(inner[0] * outer[0]) if inner[0] else outer[0] / 4
    # In the decay the profile need not be concave, and then no price lands near the limit.
    if not math.isnan(outer[1]):
        return inner[1] + (outer[1] - inner[1]) * (z - inner[2]) / (outer[2] - inner[2])
    return inner[1] + (z**2 - inner[2] ** 2) / 2 * peak.inflation / (inner[0] or math.nan)
