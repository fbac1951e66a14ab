"""The likelihood under a baseline that may move freely, with that baseline maximised out."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.sweep import sweep
from tickhawk.engine.estimation.terms import Terms
from tickhawk.engine.model import Model
from tickhawk.engine.model.evaluation import evaluate

_MOST_ROUNDS = 50
_SETTLED = 1e-3


@dataclass(eq=False, kw_only=True)
class FreeBaseline(Objective):
    """Each type's log baseline z is constant on equal bins of observed time, and each change of it
    costs stiffness · Δz² / 2. A *cell* is one type in one bin. A point's own baseline stays at 1.
    """

    bins: int
    stiffness: Floats
    """[type]."""

    compiled = False

    def __post_init__(self) -> None:
        super().__post_init__()
        window, types = self.window, len(self.counts)
        width = window.exposure / self.bins
        knots = window.instants(np.arange(self.bins + 1) / self.bins)
        exposure = np.diff(window.observed(knots, window.fade))
        place = knots[1:-1].searchsorted(window.time)
        self._cells, self._weights = (
            window.type * np.int64(self.bins) + place,
            window.event_weights(),
        )
        self._exposure = np.tile(exposure, types)
        # Forgetting weighs the penalty too. A type's last bin is not tied to the next type's first.
        self._ties = np.outer(self.stiffness, np.append(exposure[1:] / width, 0)).ravel()
        self._logs = np.log((self.counts + 1e-9) / window.exposure / 2).repeat(self.bins)

    def start(self, decays: Floats, warm: Point | None) -> Point:
        point = super().start(decays, warm)
        point.theta[:, 0] = 1.0
        return point

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        window, types, size = self.window, *point.theta.shape
        kernel = Model(window.types, np.zeros(types), point.decays, point.weights)
        bands = self._climb_levels(evaluate(kernel, window, window.time, window.type).intensity)
        levels, by_cell = np.exp(self._logs), np.zeros((len(self._logs), size))
        problem = self.problem._replace(cells=self._cells, levels=levels, by_cell=by_cell)
        sweep(problem, *point, work, playing, terms)
        cost = levels * self._exposure + self._ties * np.diff(self._logs, append=0) ** 2 / 2
        terms.value[:] += terms.cost[:, 0] - cost.reshape(types, -1).sum(axis=1)
        # The levels follow the weights, which takes their share out of the weights' curvature.
        packed = (by_cell * levels[:, None]).reshape(types, -1, size)
        coupling = np.zeros(packed.shape)
        for i, columns in enumerate(playing):
            coupling[i][:, columns] = packed[i, :, : np.count_nonzero(columns)]
        following = solveh_banded(bands, coupling.reshape(-1, size)).reshape(coupling.shape)
        terms.curvature[:] -= coupling.transpose(0, 2, 1) @ following
        terms.slope[:, 0] = terms.curvature[:, 0] = terms.curvature[:, :, 0] = 0
        terms.curvature[:, 0, 0] = 1

    def _climb_levels(self, excitation: Floats) -> Floats:
        """Maximise over z, from where it last stood. Gives its tridiagonal curvature."""
        cells, ties, count = self._cells, self._ties, len(self._logs)
        for _ in range(_MOST_ROUNDS):
            levels = np.exp(self._logs)
            background = levels[cells] / (levels[cells] + excitation)
            shares = self._weights * background
            slope = np.bincount(cells, shares, count) - levels * self._exposure
            # This is never less than the true curvature, which need not be positive.
            bend = np.bincount(cells, shares * background, count) + np.maximum(-slope, 0) + 1e-9
            slope += np.diff(ties * np.diff(self._logs, append=0), prepend=0)
            bands = np.array([-np.roll(ties, 1), bend + ties + np.roll(ties, 1)])
            step = solveh_banded(bands, slope)
            self._logs = (self._logs + step.clip(-1.5, 1.5)).clip(min=-60)
            if step @ slope < _SETTLED:
                break
        return bands
