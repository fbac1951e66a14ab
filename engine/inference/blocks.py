"""A lower limit for the branching ratio of types that may not all excite each other.

The spectral radius is the largest of those of the blocks of types that do. It is not smooth where
blocks join or tie: one faint link back along a strong lead raises it by that link's square root,
and the largest of several noisy values is too high. A linearised interval misses both.
"""

import math
from statistics import NormalDist

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation.objective import Point
from tickhawk.engine.inference.peak import Peak, ratio_gradient
from tickhawk.engine.model.branching import spectral_radius

_FIRST_LINK, _EACH_LINK = 8.0, 1.5
"""Noise alone gives k links, each the best of many scales, a χ² of up to about 8 + 1.5 · k."""

_TRIES = 4
"""About so many independent time scales could have given a block its value by chance."""


def block_limit(peak: Peak) -> float:
    """The limit with as many of the weakest links cut as could be noise; infinite if the types
    hang together all the same.
    """
    present = np.flatnonzero(peak.objective.counts)
    evidence, covariances = _links(peak.shed, peak.curvature / peak.inflation, present)
    weights, weakest = peak.shed.weights[np.ix_(present, present)], np.sort(evidence, axis=None)
    # The χ² of each cut, beyond what noise usually gives, is no longer there to lower the blocks.
    excess = weakest.cumsum() - _EACH_LINK * np.arange(1, len(weakest) + 1)
    z = NormalDist().inv_cdf(1 - 0.025 / (_TRIES * len(present)))
    limit, blocks = math.inf, np.ones(evidence.shape, bool)
    for cut in np.unique(weakest[excess <= _FIRST_LINK]):
        reach = evidence > cut
        for _ in range(len(reach).bit_length()):
            reach |= reach @ reach
        if np.array_equal(blocks, blocks := reach & reach.T):
            continue
        left = math.sqrt(max(z**2 - max(excess[weakest.searchsorted(cut, "right") - 1], 0), 0))
        lowest = [0.0]
        for members in np.unique(blocks[blocks.any(axis=1)], axis=0):
            block, gradient = np.ix_(members, members), np.zeros(evidence.shape)
            gradient[block] = ratio_gradient(weights[block].sum(axis=2), peak.events)
            error = math.sqrt(np.einsum("ia,iab,ib->", gradient, covariances, gradient))
            lowest.append(spectral_radius(weights[block]) - left * error)
        limit = min(limit, max(lowest))
    return limit


def _links(point: Point, curvature: Floats, present: Ints) -> tuple[Floats, Floats]:
    """Among the `present` types, with the weights at 0 held there: each link's χ² against 0, and
    the covariance of each row of the branching matrix, as [target, source, source].
    """
    sources = np.append(-1, np.arange(len(point.theta)).repeat(len(point.decays)))
    evidence, covariances = np.zeros((len(present),) * 2), np.zeros((len(present),) * 3)
    for row, target in enumerate(present):
        free = np.flatnonzero(point.theta[target] > 0)
        block, sums = curvature[target][np.ix_(free, free)], sources[free, None] == present
        covariance = np.linalg.inv(block + np.diag(1e-9 * block.diagonal() + 1e-100))
        covariances[row] = sums.T @ covariance @ sums
        own, theta = sources[free, None] == sources[free], point.theta[target, free]
        evidence[row] = theta * np.linalg.solve(covariance * own, theta) @ sums
    return evidence, covariances
