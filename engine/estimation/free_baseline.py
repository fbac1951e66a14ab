"""The likelihood under a baseline that may move freely, with that baseline maximised out."""

import math
from dataclasses import dataclass

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.sweep import sweep
from tickhawk.engine.estimation.terms import GRADIENT, SKIP, Cells, Terms
from tickhawk.engine.jit import kernel, unsigned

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
        place = np.arange(self.bins).repeat(
            np.diff([0, *window.time.searchsorted(knots[1:-1], "right"), len(window.time)])
        )
        cell, count = window.type * np.int64(self.bins) + place, types * self.bins
        levels = ((self.counts + 1e-9) / window.exposure / 2).repeat(self.bins)
        self._cells = Cells(cell, levels, np.zeros(len(cell)), np.zeros((count, 2)))
        # Forgetting weighs the penalty too. A type's last bin is not tied to the next type's first.
        ties = np.outer(self.stiffness, np.append(exposure[1:] / width, 0)).ravel()
        self._bins = np.array([np.log(levels), ties, np.tile(exposure, types)])
        self._weights = window.event_weights()

    def start(self, decays: Floats, warm: Point | None) -> Point:
        point = super().start(decays, warm)
        point.theta[:, 0] = 1.0
        return point

    def climb_levels(self, work: Ints) -> Floats:
        """Maximise over z at the last pass's intensities. Gives each type's cost, in nats."""
        return _climb_levels(self._cells, self._weights, self._bins, work)

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        given, excitation = (self.problem, self._cells, self.precision), point.theta.copy()
        excitation[:, 0] = 0.0  # So the intensities of this first pass are the excitation alone.
        sweep(*given, excitation, point.decays, np.minimum(work, GRADIENT), playing, terms)
        cost = self.climb_levels(work)
        sweep(*given, *point, work, playing, terms)
        terms.value[:] += (terms.cost[:, 0] - cost) * (work != SKIP)
        terms.slope[:, 0] = terms.curvature[:, 0] = terms.curvature[:, :, 0] = 0
        terms.curvature[:, 0, 0] = 1


@kernel
def _climb_levels(cells: Cells, weights: Floats, bins: Floats, work: Ints) -> Floats:
    """`bins` has rows of z, of the ties to the next, and of exposure."""
    cell, levels, excitation, factor = cells
    logs, ties, exposure = bins[0], bins[1], bins[2]
    each, sums = len(logs) // len(work), np.empty((2, len(logs)))
    moving, cost = np.empty(len(work)), np.empty(len(work))
    for i in range(len(work)):
        moving[i] = work[i] != SKIP
    for _ in range(_MOST_ROUNDS):
        for c in range(len(logs)):
            sums[0, c] = sums[1, c] = 0.0
        for m in range(len(cell)):
            own = unsigned(cell[m])
            background = levels[own] / (levels[own] + excitation[m])
            sums[0, own] += weights[m] * background
            sums[1, own] += weights[m] * background**2
        busy = False
        for i in range(len(work)):
            first, stop = i * each, (i + 1) * each if moving[i] else 0
            # Newton's step, by the Cholesky factor of the tridiagonal curvature.
            tie = pull = root = solved = gain = 0.0
            for c in range(first, stop):
                slope = sums[0, c] - levels[c] * exposure[c]
                # This is never less than the true curvature, which need not be positive.
                bend = sums[1, c] + max(-slope, 0.0) + 1e-9 + tie + ties[c]
                onward = ties[c] * (logs[min(c + 1, stop - 1)] - logs[c])
                factor[c, 1] = before = tie * root
                factor[c, 0] = root = 1 / math.sqrt(bend - before**2)
                sums[0, c] = solved = (slope + onward - pull + before * solved) * root
                tie, pull, gain = ties[c], onward, gain + solved**2
            step = after = 0.0
            for c in range(stop - 1, first - 1, -1):
                step, after = (sums[0, c] + after * step) * factor[c, 0], factor[c, 1]
                logs[c] = max(logs[c] + min(max(step, -1.5), 1.5), -20.0)
                levels[c] = math.exp(logs[c])
            moving[i] = gain > _SETTLED
            busy |= gain > _SETTLED
        if not busy:
            break
    for i in range(len(work)):
        cost[i] = 0.0
        for c in range(i * each, (i + 1) * each):
            change = logs[min(c + 1, len(logs) - 1)] - logs[c]
            cost[i] += levels[c] * exposure[c] + ties[c] * change**2 / 2
    return cost
