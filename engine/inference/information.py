"""Standard errors and covariance, from the observed information."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.inference.peak import Peak
from tickhawk.engine.model.results import Assessment

_MOST_PARAMETERS = 1000
"""Their covariance takes 8 MB. Only a large group under `multiscale` has more."""


def standard_errors(peak: Peak, gradient: Floats) -> Assessment:
    """The errors of the parameters that are off their bounds, the others being held there.

    `gradient` is that of the branching ratio. Where the information is singular, all is unknown.
    """
    point, window = peak.top.point, peak.objective.window
    scales = len(point.decays)
    free = point.theta > 0
    if free.sum() > _MOST_PARAMETERS:
        return Assessment()
    decay, excited = float(point.decays[0]), bool(point.weights.any())
    lowest, highest = peak.bounds or (decay, decay)
    in_decay = excited and lowest * 1.001 < decay < highest / 1.001
    covariance = _information(peak, peak.curvature, free, in_decay)
    # Only the decay joins the targets.
    ends = [len(covariance)] if in_decay else free.sum(axis=1).cumsum().tolist()
    if not all(_invert(covariance[low:high, low:high]) for low, high in pairwise([0, *ends])):
        return Assessment()
    if window.half_life:
        # Weighted terms make a score whose variance is the information under squared weights.
        # At exactly half, the weights would fade like the slowest decay: a singular integral.
        faster = replace(window, half_life=window.half_life * 0.50001)
        squared = replace(peak.objective, window=faster)
        terms = squared.terms(point, in_decay=peak.bounds is not None)
        covariance = covariance @ _information(peak, terms.curvature, free, in_decay) @ covariance
    if not (covariance.diagonal() > 0).all():
        return Assessment()

    targets, columns = np.nonzero(free)
    count, errors = len(targets), np.full(free.shape, np.nan)
    errors[free] = np.sqrt(covariance.diagonal()[:count])
    slope = np.where(columns > 0, gradient[targets, (columns - 1) // scales], 0.0)
    variance = float(slope @ covariance[:count, :count] @ slope)
    names = [_name(window.types, i, p, scales) for i, p in np.argwhere(free).tolist()]
    return Assessment(
        branching_ratio_error=math.sqrt(variance) if variance > 0 else None,
        baseline_errors=errors[:, 0],
        weight_errors=errors[:, 1:].reshape(point.weights.shape),
        decay_error=math.sqrt(covariance[-1, -1]) if in_decay else None,
        covariance=covariance,
        covariance_parameters=(*names, "decay") if in_decay else tuple(names),
    )


def _information(peak: Peak, curvature: Floats, free: Mask, in_decay: bool) -> Floats:
    """Minus the Hessian over the free parameters, target by target, and then the decay."""
    point, (targets, columns) = peak.top.point, np.nonzero(free)
    matrix, low = np.zeros((len(targets) + in_decay,) * 2), 0
    for block, own in zip(curvature, map(np.flatnonzero, free), strict=True):
        matrix[low : low + len(own), low : low + len(own)] = block[own][:, own]
        low += len(own)
    if in_decay:
        matrix[-1, :-1] = matrix[:-1, -1] = curvature[targets, -1, columns] / point.decays
        matrix[-1, -1] = curvature[:, -1, -1].sum() / point.decays[0] ** 2
    return matrix


def _invert(matrix: Floats) -> bool:
    """In place, if it is positive definite. Its rows may be in very different units."""
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return False
    units = 1 / np.sqrt(matrix.diagonal())
    try:
        root = np.linalg.inv(np.linalg.cholesky(matrix * units * units[:, None])) * units
    except np.linalg.LinAlgError:
        return False
    matrix[:] = root.T @ root
    return True


def _name(types: tuple[str, ...], target: int, column: int, scales: int) -> str:
    if column == 0:
        return f"baseline[{types[target]}]"
    source, scale = divmod(column - 1, scales)
    return f"weights[{types[target]}][{types[source]}][{scale}]"
