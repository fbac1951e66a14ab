"""The losses of the exp and sigmoid links: the likelihood, and Menon and Lee's logistic ones."""

import math

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.estimation import link_loss as kernels
from tickhawk.engine.estimation.likelihood import Likelihood
from tickhawk.engine.estimation.objective import NO_HESSIAN, Objective, Solution, Terms
from tickhawk.engine.estimation.states import padded_state
from tickhawk.engine.events.window import Window
from tickhawk.engine.jit.simd import LANES
from tickhawk.engine.model import Model
from tickhawk.engine.settings import Link, Settings
from tickhawk.engine.ticks import SECOND

_INTEGRAL_WEIGHT = 1e8
"""Logistic regression tends to the exp link's likelihood as this weight on the integral grows."""

_JUMP_SCALE = 10.0
"""The loss gains (weight · decay / this)² / 2. It is too weak to move a weight that the data fix,
and keeps finite those that they do not, as when one type has never closely followed another."""

_NO_RATE = 1e-9
"""Events a second for a type that has none, since no score gives exactly 0."""


def choose_ceiling(window: Window, settings: Settings) -> float:
    """The sigmoid's: as set, or one over the gaps' first decile, rounded up to a power of ten."""
    highest = float(window.counts.max()) / window.exposure
    if settings.link != "sigmoid":
        return 1.0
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


class LinkLoss(Objective):
    """Convex, but for the sigmoid link's likelihood."""

    nonnegative = False

    def __init__(
        self, likelihood: Likelihood, decays: Floats, link: Link, ceiling: float, *, logistic: bool
    ) -> None:
        super().__init__(likelihood, decays)
        self.link, self.ceiling = link, ceiling
        form = kernels.EXP_LIKELIHOOD if link == "exp" else kernels.SIGMOID_LIKELIHOOD
        self._loss = self._exact = kernels.Loss(form, ceiling)
        if logistic:
            share = ceiling / (1 + ceiling)
            shape = (math.log1p(ceiling), share, share)
            if link == "exp":
                shape = (-math.log(_INTEGRAL_WEIGHT), 1.0, _INTEGRAL_WEIGHT)
            self._loss = kernels.Loss(kernels.LOGISTIC, ceiling, *shape)
        self._state = padded_state(likelihood.window, decays)
        self._state[:, len(decays) :] = 0.0
        lanes = LANES + np.arange(self._state.size).reshape(self._state.shape)
        self._columns = np.append(0, lanes[:, : len(decays)])
        self._ridge = np.append(0, np.tile(decays / _JUMP_SCALE, len(lanes))) ** 2
        self._known: tuple[Floats, Terms] | None = None

    def terms(self, theta: Floats, *, hessian: bool = False) -> Terms:
        """Targets are independent, so those that have not moved since the last call are kept."""
        known = self._known if self._known and len(self._known[1].hessian) >= hessian else None
        if known and not hessian:
            known = known[0], known[1]._replace(hessian=NO_HESSIAN)
        moved = np.ones(len(theta), bool) if known is None else (theta != known[0]).any(axis=1)
        if known and not moved.any():
            return known[1]
        loss, gradient, second = self._pass(theta, self._loss, moved, hessian)
        loss += (self._ridge * theta**2).sum(axis=1) / 2
        gradient += self._ridge * theta
        terms = Terms(loss, gradient, second + np.diag(self._ridge) if hessian else NO_HESSIAN)
        for new, old in zip(terms, known[1] if known else (), strict=False):
            if len(new):
                new[~moved] = old[~moved]
        self._known = theta.copy(), terms
        return terms

    def log_likelihood(self, solution: Solution) -> float:
        theta = solution.theta
        return -float(self._pass(theta, self._exact, np.ones(len(theta), bool), False).loss.sum())

    def poisson(self) -> Floats:
        theta = super().poisson()
        rates = theta[:, 0].clip(min=_NO_RATE * min(self.ceiling, 1.0))
        theta[:, 0] = np.log(rates if self.link == "exp" else rates / (self.ceiling - rates))
        return theta

    def start(self, warm: Model | None) -> Floats:
        """A burst since the warm fit can send its intensity sky-high; that target starts cold."""
        cold = self.poisson()
        if warm is None:
            return cold
        theta, plain = super().start(warm), self.terms(cold).loss
        theta[:, 0] += self.usable[:, 0] * math.log(warm.ceiling / self.ceiling)
        return np.where((self.terms(theta, hessian=True).loss < plain)[:, None], theta, cold)

    def model(self, theta: Floats) -> Model:
        plain = super().model(theta)
        return Model(
            plain.types, plain.baseline, plain.decays, plain.weights, self.link, self.ceiling
        )

    def _pass(
        self, theta: Floats, loss: kernels.Loss, wanted: NDArray[np.bool_], hessian: bool
    ) -> Terms:
        self.passes += 1
        own, types, size = self._columns, len(theta), LANES + self._state.size
        lanes = np.zeros((types, size))
        lanes[:, own] = theta
        totals = kernels.Totals(
            np.zeros(types), np.zeros((types, size)), np.zeros((types * hessian, size, size))
        )
        state = self._state.copy()
        kernels.link_loss(self.likelihood.problem, self.decays, state, lanes, loss, wanted, totals)
        lower = totals.hessian[:, own][:, :, own]
        second = np.tril(lower) + np.tril(lower, -1).transpose(0, 2, 1)
        return Terms(totals.loss, totals.gradient[:, own], second)
