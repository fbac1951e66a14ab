"""Least squares for the linear link: θ·(∫x·xᵀdt)·θ / 2 − θ·Σx, with both sums in closed form."""

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.likelihood import Likelihood
from tickhawk.engine.estimation.objective import (
    LinearLikelihood,
    Objective,
    Solution,
    Terms,
    event_weights,
)
from tickhawk.engine.estimation.states import padded_state


class LeastSquares(Objective):
    """One pass over the events builds it; after that the loss costs nothing to evaluate."""

    def __init__(self, likelihood: Likelihood, decays: Floats) -> None:
        super().__init__(likelihood, decays)
        self._linear, self.passes = LinearLikelihood(likelihood, decays), 1
        unit = np.zeros(self.usable.shape)
        unit[:, 0] = 1.0
        # At an intensity of 1 throughout, the likelihood's gradient is Σx − ∫x dt.
        gradient = self._linear.terms(unit).gradient
        self._sums = self._linear.integral - gradient
        self._gram = np.empty((unit[0].size, unit[0].size))
        self._gram[0] = self._gram[:, 0] = self._linear.integral
        self._gram[1:, 1:] = self._state_products()

    def terms(self, theta: Floats, *, hessian: bool = False) -> Terms:
        pull = theta @ self._gram
        loss = ((pull / 2 - self._sums) * theta).sum(axis=1)
        return Terms(loss, pull - self._sums, np.tile(self._gram, (len(theta), 1, 1)))

    def log_likelihood(self, solution: Solution) -> float:
        return -float(self._linear.terms(solution.theta).loss.sum())

    def _state_products(self) -> Floats:
        """∫S_a·S_b dt. The product decays at β_a + β_b, so that rate times its integral is all
        that it gains at events, plus its value where each observed stretch starts, less at the end.
        """
        window, problem = self.likelihood.window, self.likelihood.problem
        types, scales = len(window.types), len(self.decays)
        source, decay = np.arange(types).repeat(scales), np.tile(self.decays, types)
        gained = decay[:, None] * self._sums[source, 1:]
        total = gained + gained.T + np.outer(decay, decay) * self._ties()[source][:, source]
        for place, edge in enumerate(problem.edges.tolist()):
            state = padded_state(window, self.decays, edge if place else None)[:, :scales].ravel()
            weight = np.exp(problem.fade * 1e-9 * (edge - window.end))
            total += (-1) ** place * weight * np.outer(state, state)
        products: Floats = total / (decay[:, None] + decay - problem.fade)
        return products

    def _ties(self) -> Floats:
        """[type, type]: the weighted count of instants at which both have an event."""
        window = self.likelihood.window
        time, type = window.time, window.type
        ties = np.diag(self._sums[:, 0])
        for apart in range(1, len(ties)):
            rows = np.flatnonzero(time[apart:] == time[:-apart])
            if not len(rows):
                break
            weights = event_weights(self.likelihood)[rows]
            np.add.at(ties, (type[rows], type[rows + apart]), weights)
            np.add.at(ties, (type[rows + apart], type[rows]), weights)
        return ties
