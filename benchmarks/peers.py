"""Other Hawkes packages, each called in the fastest way that was found for it."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from tickhawk.engine.arrays import Floats

with warnings.catch_warnings(action="ignore"):
    import hawkes
    import hawkesbook
    import intensify
    from HawkesPyLib.inference import ExpHawkesProcessInference
    from tick.hawkes import ModelHawkesSumExpKernLogLik

Estimate = tuple[float, float, float]
"""Baseline, weight and decay."""


def _hawkes_rs(seconds: Floats, end: float) -> Estimate:
    found = hawkes.univariate.fit(seconds, end).parameters
    return found.baseline, found.excitation, found.decay


def _intensify(seconds: Floats, end: float) -> Estimate:
    kernel = intensify.ExponentialKernel(alpha=0.5, beta=1.0)
    found = intensify.Hawkes(mu=len(seconds) / end / 2, kernel=kernel).fit(seconds, T=end)
    values = found.flat_params()
    return values["mu"], values["alpha"], values["beta"]


def _hawkesbook(seconds: Floats, end: float) -> Estimate:
    baseline, jump, decay = hawkesbook.exp_mle_with_grad(seconds, end)
    return baseline, jump / decay, decay


def _hawkespylib(seconds: Floats, end: float) -> Estimate:
    fitter = ExpHawkesProcessInference(rng=np.random.default_rng(0))
    fitter.estimate(seconds + 1e-9, end + 1e-9)  # It refuses an event at time 0.
    return fitter.mu, fitter.eta, 1 / fitter.theta


FITTERS: dict[str, Callable[[Floats, float], Estimate]] = {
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


def drive_tick(by_type: list[Floats], end: float, decays: Floats, goal: float) -> float:
    """Climb tick's likelihood until it reaches `goal`, and give the value reached.

    Six EM steps, one Hessian, then bounded quasi-Newton steps from it: several times as fast as
    any scaling of L-BFGS-B that was tried. It is told the answer, so stopping costs it nothing.
    """
    model = ModelHawkesSumExpKernLogLik(decays.copy()).fit(by_type, end)
    counts = np.array([len(times) for times in by_type])
    types, total, width = len(counts), counts.sum(), len(counts) * len(decays)
    costs = np.append(np.full(types, end), np.tile(np.repeat(counts, len(decays)), types)) / total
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
