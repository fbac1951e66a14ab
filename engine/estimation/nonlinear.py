"""The losses of the exp and sigmoid links: the likelihood, and Menon and Lee's logistic ones."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.errors import InputError
from tickhawk.engine.estimation import link_loss as kernels
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Objective, Point, new_terms
from tickhawk.engine.estimation.terms import GRADIENT, HESSIAN, Terms
from tickhawk.engine.events.window import Window
from tickhawk.engine.jit.simd import LANES
from tickhawk.engine.model import Model
from tickhawk.engine.model.recursion import new_lanes
from tickhawk.engine.settings import Link, Loss, Settings
from tickhawk.engine.ticks import SECOND

_INTEGRAL_WEIGHT = 1e8
"""Logistic regression tends to the exp link's likelihood as this weight on the integral grows."""

_JUMP_SCALE = 10.0
"""The loss gains (weight · decay / this)² / 2. It is too weak to move a weight that the data fix,
and keeps finite those that they do not, as when one type has never closely followed another."""

_NO_RATE = 1e-9
"""Events a second for a type that has none, since no score gives exactly 0."""


def choose_ceiling(window: Window, settings: Settings) -> float:
    """The sigmoid's: as set, or one over the gaps' first decile, rounded up to a power of ten.

    Under a ceiling below the rate inside bursts, the logistic loss gains without limit by raising
    the score there, and the default keeps clear of that. A high ceiling has its own fault: well
    above one event a second that loss grows only with the log of the intensity, so it hardly minds
    an intensity that stays at the ceiling after a burst, which the likelihood punishes.
    """
    if settings.link != "sigmoid":
        return 1.0
    highest = float(window.counts.max()) / window.exposure
    if settings.ceiling is not None:
        if settings.ceiling <= highest:
            raise InputError(
                f"the ceiling is {settings.ceiling:g} events a second, "
                f"but the mean rate is already {highest:.3g}"
            )
        return float(settings.ceiling)
    highest *= 1.1
    for code in range(len(window.types)):
        if len(gaps := np.diff(window.time[window.type == code])) >= 10:
            highest = max(highest, SECOND / float(np.quantile(gaps, 0.1)))
    return float(10.0 ** math.ceil(math.log10(highest)))


@dataclass(eq=False, kw_only=True)
class LinkLoss(Objective):
    """Concave, but for the sigmoid link's likelihood."""

    link: Link
    ceiling: float
    loss: Loss
    jump_scale: float = _JUMP_SCALE

    compiled = additive = bounded = False

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        theta, decays = point
        state = self.window.state(decays, self.window.start)
        types, size = len(theta), LANES + state.size
        own = np.append(0, np.arange(LANES, size).reshape(state.shape)[:, : len(decays)])
        lanes, padded = new_lanes(decays, point.weights.copy(), state), new_terms(types, size)
        score = theta[:, 0].copy(), lanes, self._form
        kernels.link_loss(self.problem, score, len(decays), work, padded)
        ridge = np.append(0, np.tile(decays / self.jump_scale, types)) ** 2
        terms.value[:] = padded.value - theta**2 @ ridge / 2
        terms.slope[:] = padded.slope[:, own] - ridge * theta
        for i in np.flatnonzero(work >= HESSIAN):
            lower = np.tril(padded.curvature[i][own][:, own])
            terms.curvature[i] = lower + np.tril(lower, -1).T + np.diag(ridge)
            if self._form.form == kernels.SIGMOID_LIKELIHOOD:
                scale, sizes, axes = eigen_split(terms.curvature[i])
                terms.curvature[i] = (axes * scale * sizes) @ (axes * scale).T

    @cached_property
    def _form(self) -> kernels.Loss:
        if self.loss == "likelihood":
            form = kernels.EXP_LIKELIHOOD if self.link == "exp" else kernels.SIGMOID_LIKELIHOOD
            return kernels.Loss(form, self.ceiling)
        share = self.ceiling / (1 + self.ceiling)
        shape = (math.log1p(self.ceiling), share, share)
        if self.link == "exp":
            shape = (-math.log(_INTEGRAL_WEIGHT), 1.0, _INTEGRAL_WEIGHT)
        return kernels.Loss(kernels.LOGISTIC, self.ceiling, *shape)

    @cached_property
    def _poisson_values(self) -> Floats:
        return self.terms(self.poisson(np.ones(1)), GRADIENT).value

    def likelihood(self) -> Objective:
        return replace(self, loss="likelihood", jump_scale=math.inf)

    def poisson(self, decays: Floats) -> Point:
        point = super().poisson(decays)
        rates = point.theta[:, 0].clip(min=_NO_RATE * min(self.ceiling, 1.0))
        point.theta[:, 0] = np.log(rates if self.link == "exp" else rates / (self.ceiling - rates))
        return point

    def poisson_value(self) -> float:
        return float(self._poisson_values.sum())

    def start(self, decays: Floats, warm: Point | None) -> Point:
        """A burst since the warm fit can send its intensity sky-high; that target starts cold."""
        cold = self.poisson(decays.copy())
        if warm is None and self._form.form == kernels.SIGMOID_LIKELIHOOD:
            warm = maximise(replace(self, loss="logistic"), decays, tolerance=1.0).point
        if warm is not None:
            point = super().start(decays, warm)
            point.weights[:, self.counts == 0] = 0
            sound = (self.terms(point, GRADIENT).value > self._poisson_values) & (self.counts > 0)
            cold.theta[sound] = point.theta[sound]
        return cold

    def point(self, model: Model) -> Point:
        baseline = model.baseline + math.log(model.ceiling / self.ceiling)
        return Point.of(baseline, model.weights, model.decays)

    def model(self, point: Point) -> Model:
        return replace(super().model(point), link=self.link, ceiling=self.ceiling)


def eigen_split(curvature: Floats) -> tuple[Floats, Floats, Floats]:
    """A column of scales, and the scaled matrix's eigenvalues and vectors. Where the objective
    bends upward, the eigenvalue's size stands in for it.
    """
    scale = np.sqrt(np.abs(curvature.diagonal()).clip(min=1e-100))[:, None]
    values, vectors = np.linalg.eigh(curvature / scale / scale.T)
    return scale, np.abs(values).clip(min=1e-12), vectors
