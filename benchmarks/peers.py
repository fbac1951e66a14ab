"""Other Hawkes packages, each called in the fastest way that was found for it."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from tickhawk.engine import Model
from tickhawk.engine.arrays import Floats

with warnings.catch_warnings(action="ignore"):
    import hawkes
    import hawkesbook
    import intensify
    from HawkesPyLib.inference import uvhp_expo_mle
    from intensify.core.inference import mle
    from tick.hawkes import ModelHawkesSumExpKernLogLik

# intensify has no switch for the standard errors that end each fit. They take half of its time,
# and our timed fits work out none.
assert callable(mle._finite_difference_std_errors)
mle._finite_difference_std_errors = lambda *_, **__: None

Estimate = tuple[float, float, float]
"""Baseline, weight and decay."""

Fitter = Callable[[Floats, float, Estimate | None], Estimate]
"""From the events' seconds, their end, and an earlier estimate to start from, if there is one."""


def as_estimate(model: Model) -> Estimate:
    """hawkes-rs refuses a weight of 0."""
    return model.baseline[0], max(model.weights.item(), 1e-12), model.decays[0]


def _guess(seconds: Floats, end: float) -> Estimate:
    return len(seconds) / end / 2, 0.5, 1.0


def _hawkes_rs(seconds: Floats, end: float, start: Estimate | None) -> Estimate:
    """It takes no starting point."""
    found = hawkes.univariate.fit(seconds, end).parameters
    return found.baseline, found.excitation, found.decay


def _intensify(seconds: Floats, end: float, start: Estimate | None) -> Estimate:
    baseline, weight, decay = start or _guess(seconds, end)
    kernel = intensify.ExponentialKernel(alpha=weight, beta=decay)
    values = intensify.Hawkes(mu=baseline, kernel=kernel).fit(seconds, T=end).flat_params()
    return values["mu"], values["alpha"], values["beta"]


def _hawkesbook(seconds: Floats, end: float, start: Estimate | None) -> Estimate:
    given = [np.array([start[0], start[1] * start[2], start[2]])] if start else []
    baseline, jump, decay = hawkesbook.exp_mle_with_grad(seconds, end, *given)
    return baseline, jump / decay, decay


def _hawkespylib(seconds: Floats, end: float, start: Estimate | None) -> Estimate:
    """The routine under its fitter, which withholds the estimate if a last line search fails."""
    baseline, weight, decay = start or _guess(seconds, end)
    found = uvhp_expo_mle(seconds, end, np.array([baseline, weight, 1 / decay]))[0]
    return found[0], found[1], 1 / found[2]


FITTERS: dict[str, Fitter] = {
    "hawkes-rs": _hawkes_rs,
    "intensify": _intensify,
    "hawkesbook": _hawkesbook,
    "hawkespylib": _hawkespylib,
}
"""Those that fit the decay of a one-type exponential model, which tick does not."""


def value_and_gradient(estimate: Estimate, seconds: Floats, end: float) -> float:
    """hawkes-rs works out both; this gives the log-likelihood."""
    parameters = hawkes.univariate.Parameters(*estimate)
    return -hawkes.univariate.negative_log_likelihood_and_gradient(parameters, seconds, end)[0]


def drive_tick(
    by_type: list[Floats], end: float, decays: Floats, goal: float, start: Model | None = None
) -> float:
    """Climb tick's likelihood until it reaches `goal`, and give the value reached.

    Six EM steps, one Hessian, then bounded quasi-Newton steps from it: several times as fast as
    any scaling of L-BFGS-B that was tried. It is told the answer, so stopping costs it nothing.
    An earlier model at the same decays, `start`, takes the place of the EM steps.
    """
    model = ModelHawkesSumExpKernLogLik(decays.copy()).fit(by_type, end)
    counts = np.array([len(times) for times in by_type])
    types, total, width = len(counts), counts.sum(), len(counts) * len(decays)
    if start:
        point = np.append(start.baseline, start.weights)
    else:
        spent = np.tile(np.repeat(counts, len(decays)), types)
        costs = np.append(np.full(types, end), spent) / total
        matrix = counts[:, None] / counts / (2 * width)
        point = np.append(counts / (2 * end), np.repeat(matrix, len(decays)))
        for _ in range(6):
            point = point * np.maximum(1 - model.grad(point) / costs, 0)

    targets = [np.append(i, types + i * width + np.arange(width)) for i in range(types)]
    hessian = model.hessian(point).toarray()
    blocks = [hessian[np.ix_(own, own)] for own in targets]
    loss, gradient = model.loss_and_grad(point)
    for _ in range(200):
        # tick's loss is negated, taken an event, and offset by a unit rate for each type.
        if (value := -loss * total - types * end) >= goal:
            return value
        moved = point.copy()
        for own, block in zip(targets, blocks, strict=True):
            root = cholesky(block + 1e-12 * np.diag(block.diagonal()))
            aim = root @ point[own] - solve_triangular(root, gradient[own], trans="T")
            moved[own] = nnls(root, aim, maxiter=5000)[0]
        moved[:types] = np.maximum(moved[:types], point[:types] / 10)
        while (trial := model.loss_and_grad(moved))[0] > loss + 1e-14:
            moved = (point + moved) / 2
        for own, block in zip(targets, blocks, strict=True):
            step, change = (moved - point)[own], (trial[1] - gradient)[own]
            if step @ change > 1e-20:
                push = block @ step
                block += np.outer(change, change) / (step @ change)
                block -= np.outer(push, push) / (step @ push)
        point, (loss, gradient) = moved, trial
    raise RuntimeError(f"tick stopped at {value}, short of {goal}")
