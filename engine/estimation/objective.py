"""What a fit maximises: features, a link, a loss and a penalty, on one window."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask, Reals
from tickhawk.engine.estimation.sweep import sweep
from tickhawk.engine.estimation.sweep_one import sweep_one
from tickhawk.engine.estimation.terms import GRADIENT, HESSIAN, Cells, Problem, Terms
from tickhawk.engine.events.window import Window
from tickhawk.engine.model import Model
from tickhawk.engine.ticks import SECOND


class Point(NamedTuple):
    """The one layout of parameters in a fit."""

    theta: Floats
    """[target]: its baseline terms, and then its weights[source, scale], flattened."""
    decays: Floats

    @classmethod
    def of(cls, baseline: Floats, weights: Floats, decays: Floats) -> "Point":
        rows = baseline.reshape(len(weights), -1), weights.reshape(len(weights), -1)
        return cls(np.concatenate(rows, axis=1), decays)

    @property
    def weights(self) -> Floats:
        """[target, source, scale]: a view."""
        types = len(self.theta)
        return self.theta[:, -types * len(self.decays) :].reshape(types, types, -1)


class Optimum(NamedTuple):
    """Where a climb ended."""

    point: Point
    value: float
    passes: int
    converged: bool
    curvature: Floats | None = None
    """From the last pass, a short step away. It holds for the parameters that are above 0."""


class Basis(NamedTuple):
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


CONSTANT = Basis(np.empty(0, np.int64))
NO_CELLS = Cells(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty((0, 2)))
_PRECISIONS = np.empty(0), np.empty(0, np.float32)


@dataclass(eq=False)
class Objective:
    """The linear model's Σ log λ(t_m) − Σ_i ∫λ_i dt, conditioned on the events before the window.

    Another link, loss or kernel overrides `fill`. `replace` gives one with another basis or price.
    """

    window: Window
    basis: Basis = CONSTANT
    price: Floats | None = None
    """The penalty, in nats for each unit of weights[target, source, scale]."""
    limit: float | None = None
    """The highest branching ratio allowed."""
    single: bool = False
    """Whether `sweep` works in single precision: faster, and right to about 1e-6 an event."""
    counts: Ints = field(init=False)
    problem: Problem = field(init=False)

    compiled: ClassVar[bool] = True
    """Whether `sweep` is its pass, which gives the derivatives in the decay too."""
    additive: ClassVar[bool] = True
    """Whether it is Σ log θ·x − θ·∫x dt, for features x ≥ 0, so that EM steps raise it."""
    bounded: ClassVar[bool] = True
    """Whether parameters stay at 0 or above."""

    def __post_init__(self) -> None:
        window, self.counts = self.window, self.window.counts
        edges, fade = window.edges, window.fade
        if self.basis is CONSTANT and not fade:
            integral = np.array((window.exposure,))
        else:
            integral = _integrate_basis(self.basis, edges, fade)
        events = window.time, window.type, edges, window.history
        self.problem = Problem(*events, self.basis.knots, integral, fade)

    @property
    def precision(self) -> Reals:
        """An array of it, which is how kernels are told."""
        return _PRECISIONS[self.single]

    @property
    def is_simple(self) -> bool:
        """One type, a constant baseline, no outage and no forgetting: the fast kernels' case."""
        window, plain = self.window, self.compiled and self.limit is None and self.basis is CONSTANT
        one_type = len(window.types) == 1 and len(window.time) > 0
        return plain and one_type and not (len(window.outages) or window.half_life)

    def terms(
        self,
        point: Point,
        work: Ints | int = HESSIAN,
        playing: Mask | None = None,
        *,
        in_decay: bool = False,
    ) -> Terms:
        """The value and its derivatives, for each target as far as `work` says.

        The curvature may be left at 0 for parameters that are not `playing`.
        """
        targets, size = point.theta.shape
        terms = new_terms(targets, size + in_decay)
        playing = np.ones((targets, size), bool) if playing is None else playing
        self.renew(terms, point, np.full(targets, work), playing)
        return terms

    def renew(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        """`terms`, in place. Short of `HESSIAN`, a target keeps the curvature that it had."""
        self.fill(terms, point, work, playing)
        if self.price is not None:
            penalise(terms, point, self.price)

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        """One pass, without the penalty."""
        if self.is_simple and terms.slope.shape != point.theta.shape:
            sweep_one(self.problem, point.theta, point.decays[0], terms)
        else:
            sweep(self.problem, NO_CELLS, self.precision, *point, work, playing, terms)

    def likelihood(self) -> "Objective":
        """The same model and penalty, under the likelihood's loss."""
        return self

    def log_likelihood(self, optimum: Optimum) -> float:
        if self.price is None and self.likelihood() is self:
            return optimum.value
        plain = replace(self.likelihood(), price=None)
        return float(plain.terms(optimum.point, GRADIENT).value.sum())

    def poisson(self, decays: Floats) -> Point:
        """Each type's mean rate, and no excitation."""
        types = len(self.counts)
        rates = np.outer(self.counts / self.window.exposure, np.ones(self.basis.size))
        return Point.of(rates, np.zeros((types, types, len(decays))), decays)

    def poisson_value(self) -> float:
        """What gains are counted from. Under a half-life, it takes the events as evenly spread."""
        exposure = self.window.exposure
        value = sum([n * (math.log(n / exposure) - 1) for n in self.counts.tolist() if n])
        return float(value * self.problem.basis_integral[0] / exposure)

    def start(self, decays: Floats, warm: Point | None) -> Point:
        """A new point: at `warm`, for the scales that it shares with these. Cold, half of each
        type's events are background, and the rest are shared evenly among the weights.
        """
        if warm is None:
            point, counts = self.poisson(decays), self.counts
            point.theta[:] /= 2
            shares = np.outer(counts, (counts > 0) / np.maximum(counts, 1))
            point.weights[:] = shares[:, :, None] / (2 * len(counts) * len(decays))
            return point
        if len(decays) == len(warm.decays) == 1 or decays.tobytes() == warm.decays.tobytes():
            return Point(warm.theta.copy(), decays.copy())
        weights = warm.weights @ (np.abs(warm.decays[:, None] / decays - 1) < 1e-5)
        weights[:, :, -2:] += 1e-9  # Above 0, the scales that will move most are in play at once.
        return Point.of(warm.theta[:, : self.basis.size], weights, decays.copy())

    def point(self, model: Model) -> Point:
        return Point.of(model.baseline, model.weights, model.decays)

    def model(self, point: Point) -> Model:
        return Model(self.window.types, point.theta[:, 0], point.decays, point.weights)


def new_terms(targets: int, size: int) -> Terms:
    square = np.zeros((targets, size, size))
    return Terms(np.zeros(targets), np.zeros((targets, size)), square, np.zeros((targets, size)))


def penalise(terms: Terms, point: Point, price: Floats) -> None:
    """Take Σ price · weights off the terms at that point."""
    prices = Point(np.zeros(point.theta.shape), point.decays)
    prices.weights[:], size = price, point.theta.shape[1]
    terms.value[:] -= (prices.theta * point.theta).sum(axis=1)
    terms.slope[:, :size] -= prices.theta
    terms.cost[:, :size] += prices.theta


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
