"""The linear model's log-likelihood on one window, in the model's own parameters."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation.sweep import evaluate
from tickhawk.engine.estimation.sweep_one import evaluate_one
from tickhawk.engine.estimation.terms import GRADIENT, HESSIAN, Problem
from tickhawk.engine.events.window import NO_HISTORY, Window
from tickhawk.engine.jit.simd import LANES, padded
from tickhawk.engine.ticks import SECOND

_NO_KNOTS: Ints = np.empty(0, np.int64)


@dataclass(frozen=True, slots=True, eq=False)
class Basis:
    """A baseline that moves: steps at the knots (ns), or straight lines between them.

    Steps have a parameter for each stretch, and their knots lie inside the window. Lines have one
    for each knot, and their first and last knots are the window's ends.
    """

    knots: Ints
    lines: bool = False

    @property
    def size(self) -> int:
        """The number of baseline parameters for each type."""
        return len(self.knots) + (not self.lines)


CONSTANT = Basis(_NO_KNOTS)


@dataclass(slots=True, eq=False)
class Parameters:
    """A `Model`'s numbers, with a baseline[type, basis function] that may move."""

    baseline: Floats
    decays: Floats
    weights: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Derivatives:
    """The log-likelihood at one point. Targets share no parameter but the decay, so they are kept
    apart: target i's parameters are its baseline and then weights[i], flattened.
    """

    value: float
    gradient: Floats
    """[target, parameter]."""
    integral: Floats
    """[parameter]: ∫x dt of each parameter's feature x; the gradient is Σ x / λ less this."""
    hessian: Floats | None = None
    """[target, parameter, parameter]."""
    decay_gradient: float | None = None
    """This and the next two are in log decay."""
    decay_hessian: float | None = None
    mixed_hessian: Floats | None = None
    """[target, parameter]."""


class Likelihood:
    """Σ log λ(t_m) − Σ_i ∫λ_i dt over a window, conditioned on the events before it."""

    __slots__ = ("basis", "counts", "offset", "problem", "window")

    def __init__(self, window: Window, basis: Basis = CONSTANT) -> None:
        self.window, self.basis = window, basis
        self.offset = padded(basis.size)
        self.counts = window.counts
        edges = np.array((window.start, window.end))
        if len(window.outages):
            edges = np.insert(edges, 1, window.outages.clip(window.start, window.end).ravel())
        fade = math.log(2) / window.half_life if window.half_life else 0.0
        if basis is CONSTANT and not fade:
            integral = np.array((window.exposure,))
        else:
            integral = _integrate_basis(basis, edges, fade)
        history = NO_HISTORY if window.history is None else window.history
        self.problem = Problem(
            window.time, window.type, edges, history, basis.knots, integral, fade
        )

    @property
    def is_simple(self) -> bool:
        """One type, a constant baseline, no outage and no forgetting: the fast kernels' case."""
        window = self.window
        plain = self.basis is CONSTANT and not len(window.outages) and not window.half_life
        return plain and len(window.types) == 1

    def derivatives(
        self, point: Parameters, *, hessian: bool = True, in_decay: bool = False
    ) -> Derivatives:
        """The value and its derivatives; `in_decay` adds those in the log of a single decay."""
        theta, scales = self.pack(point), len(point.decays)
        if in_decay and self.is_simple:
            sums = evaluate_one(self.problem, point.decays[0], theta)
        else:
            work = HESSIAN if hessian else GRADIENT
            sums = evaluate(self.problem, pad_decays(point.decays), in_decay, theta, work)
        slots = np.arange(self.offset, theta.shape[1]).reshape(len(theta), -1)
        own = np.concatenate([np.arange(self.basis.size), slots[:, :scales].ravel()])
        slope = sums.first - sums.integral
        value = float(sums.logs.sum() - (theta @ sums.integral).sum())
        second = None
        if hessian:
            second = -np.tril(sums.second) - np.tril(sums.second, -1).transpose(0, 2, 1)
        block = None if second is None else second[:, own][:, :, own]
        if not in_decay:
            return Derivatives(value, slope[:, own], sums.integral[own], block)

        # Row i of `once` and `twice` turns the moments into λ_i's derivatives in log decay.
        once, twice = np.zeros((2, *theta.shape))
        once[:, slots] = point.weights * (1, -1, 0, 0)
        twice[:, slots] = point.weights * (1, -3, 1, 0)
        bend = mixed = None
        if second is not None:
            mixed = np.einsum("iab,ib->ia", second, once)
            bend = float((mixed * once).sum() + (slope * twice).sum())
            mixed[:, slots[:, 0]] += slope[:, slots[:, 0]] - slope[:, slots[:, 1]]
            mixed = mixed[:, own]
        rise = float((slope * once).sum())
        return Derivatives(value, slope[:, own], sums.integral[own], block, rise, bend, mixed)

    def pack(self, point: Parameters) -> Floats:
        """Parameters as the kernels' rows, one for each target."""
        types, _, scales = point.weights.shape
        theta = np.zeros((types, self.offset + types * padded(scales)))
        if point.baseline.size == point.weights.size == self.basis.size == 1:
            # Slicing and reshaping would be a few percent of a small window's whole refit.
            theta[0, 0], theta[0, LANES] = point.baseline.item(), point.weights.item()
            return theta
        theta[:, : self.basis.size] = point.baseline
        theta[:, self.offset :].reshape(types, types, -1)[:, :, :scales] = point.weights
        return theta

    def unpack(self, theta: Floats, decays: Floats) -> Parameters:
        """The inverse of `pack`."""
        if len(theta) == 1:  # The same shortcut as in `pack`.
            weights = theta[None, :, self.offset : self.offset + len(decays)]
        else:
            lanes = theta[:, self.offset :].reshape(len(theta), len(theta), -1)
            weights = lanes[:, :, : len(decays)]
        return Parameters(theta[:, : self.basis.size].copy(), decays, weights.copy())


def pad_decays(decays: Floats) -> Floats:
    """Fill the last vector with repeats, which get no weight."""
    lanes = np.empty(len(decays) + -len(decays) % LANES)
    lanes[len(decays) :] = decays[-1]
    lanes[: len(decays)] = decays
    return lanes


def _integrate_basis(basis: Basis, edges: Ints, fade: float) -> Floats:
    """∫ of each basis function, times the forgetting weight, over the time observed."""
    knots = ((basis.knots - edges[-1]) / SECOND).tolist()
    integral = [0.0] * basis.size
    for start, end in ((edges - edges[-1]) / SECOND).reshape(-1, 2).tolist():
        for low, high in pairwise([start, *(knot for knot in knots if start < knot < end), end]):
            # The weight's mass on [low, high], and its centre, where a line takes its mean value.
            mass, centre = high - low, (low + high) / 2
            if (u := fade * mass) > 1e-6:
                centre = high - (1 - u * math.exp(-u) / -math.expm1(-u)) / fade
                mass = -math.expm1(-u) / fade * math.exp(fade * high)
            else:
                mass *= math.exp(fade * centre)
            after = bisect_right(knots, low)
            if not basis.lines:
                integral[after] += mass
            elif not 0 < after < len(knots):
                integral[max(after - 1, 0)] += mass
            else:
                share = (centre - knots[after - 1]) / (knots[after] - knots[after - 1])
                integral[after - 1] += mass * (1 - share)
                integral[after] += mass * share
    return np.array(integral)
