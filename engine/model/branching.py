"""What follows from the branching matrix. Each refit asks, and LAPACK's overhead would show."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel

CRITICAL_WITHIN = 1e-12
"""So near to 1, only rounding says on which side a ratio lies."""


def spectral_radius(weights: Floats) -> float:
    """The branching ratio of weights[target, source, scale]."""
    if len(weights) == 1:
        return math.fsum(weights.tolist()[0][0])
    matrix = weights.sum(axis=2)
    if (ratio := _by_squaring(matrix)) and abs(ratio - 1) > CRITICAL_WITHIN:
        return ratio
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def ratios_by_scale(weights: Floats) -> Floats:
    """The branching ratio of the first scale alone, of the first two, and so on."""
    matrices = weights.cumsum(axis=2).transpose(2, 0, 1)
    if len(weights) == 1:
        return matrices.ravel()
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))


def leading_vector(matrix: Floats) -> Floats:
    """The right eigenvector of the spectral radius, for a matrix with no negative entry."""
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(np.abs(vectors[:, values.real.argmax()]))


@brief_kernel
def _by_squaring(matrix: Floats) -> float:
    """The spectral radius, or 0 if that is not found soon.

    For any v > 0 it lies between the least and the most of (G·v) / v. Here v sums a high power.
    """
    size, powers = len(matrix), np.empty((2, *matrix.shape))
    vector, scale = np.empty(size), 1.0
    for done in range(12):
        old, new = powers[done % 2] if done else matrix, powers[1 - done % 2]
        for i in range(size):
            vector[i] = 0.0
            for j in range(size):
                entry = 0.0
                for k in range(size):
                    entry += old[i, k] * old[k, j]
                new[i, j] = entry / scale**2
                vector[i] += new[i, j]
        least, most, scale = math.inf, 0.0, 0.0
        for i in range(size):
            if vector[i]:  # Types that are never excited have no part in it.
                grown = 0.0
                for j in range(size):
                    grown += matrix[i, j] * vector[j]
                least, most = min(least, grown / vector[i]), max(most, grown / vector[i])
                scale += vector[i]
        if 0 <= most - least < 1e-15 * most and scale > 1e-6:
            return (least + most) / 2
    return 0.0


@brief_kernel
def caused_rates(matrix: Floats, baseline: Floats) -> Floats:
    """The mean rates less the baseline, (I − G)⁻¹ · G · μ, for n < 1. It uses up the matrix."""
    size, rates = len(matrix), np.zeros(len(matrix))
    for i in range(size):
        for j in range(size):
            rates[i] += matrix[i, j] * baseline[j]
    for p in range(size):  # Gauss and Jordan, with nothing but sums of positive numbers.
        for i in range(size):
            share = matrix[i, p] / (1 - matrix[p, p]) * (i != p)
            rates[i] += share * rates[p]
            for j in range(p + 1, size):
                matrix[i, j] += share * matrix[p, j]
    for i in range(size):
        rates[i] /= 1 - matrix[i, i]
    return rates
