"""Least squares for the linear link: θ·Σx − θ·(∫x·xᵀdt)·θ / 2, with both sums in closed form."""

from dataclasses import dataclass, field

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.terms import GRADIENT, Terms


@dataclass(eq=False)
class LeastSquares(Objective):
    """One pass over the events builds it for some decays; after that it costs nothing."""

    _built: tuple[bytes, Floats, Floats] | None = field(default=None, init=False)

    compiled = additive = False

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        if not self._built or self._built[0] != point.decays.tobytes():
            self._built = point.decays.tobytes(), *self._build(point.decays)
        _, sums, gram = self._built
        pull = point.theta @ gram
        terms.value[:] = ((sums - pull / 2) * point.theta).sum(axis=1)
        terms.slope[:], terms.curvature[:], terms.cost[:] = sums - pull, gram, gram[0]

    def likelihood(self) -> Objective:
        return Objective(self.window, self.basis, self.price)

    def _build(self, decays: Floats) -> tuple[Floats, Floats]:
        """Σx and ∫x·xᵀdt. A product S_a·S_b decays at β_a + β_b, so that rate times its integral is
        all that it gains at events, plus its value where each observed stretch starts, less at the
        stretch's end.
        """
        window, unit = self.window, self.poisson(decays)
        unit.theta[:, 0] = 1.0
        # At an intensity of 1 throughout, the likelihood's gradient is Σx − ∫x dt.
        found = Objective(window).terms(unit, GRADIENT)
        sums, types = found.slope + found.cost, len(window.types)
        source, decay = np.arange(types).repeat(len(decays)), np.tile(decays, types)
        gained = decay[:, None] * sums[source, 1:]
        total = gained + gained.T + np.outer(decay, decay) * self._ties(sums)[source][:, source]
        for place, edge in enumerate(window.edges.tolist()):
            state = window.state(decays, edge, "right" if place else "left")[:, : len(decays)]
            weight = np.exp(window.fade * 1e-9 * (edge - window.end))
            total += (-1) ** place * weight * np.outer(state, state)
        gram = np.empty((len(decay) + 1, len(decay) + 1))
        gram[0] = gram[:, 0] = found.cost[0]
        gram[1:, 1:] = total / (decay[:, None] + decay - window.fade)
        return sums, gram

    def _ties(self, sums: Floats) -> Floats:
        """[type, type]: the weighted count of instants at which both have an event."""
        time, type, ties = self.window.time, self.window.type, np.diag(sums[:, 0])
        for apart in range(1, len(ties)):
            rows = np.flatnonzero(time[apart:] == time[:-apart])
            if not len(rows):
                break
            weights = self.window.event_weights()[rows]
            np.add.at(ties, (type[rows], type[rows + apart]), weights)
            np.add.at(ties, (type[rows + apart], type[rows]), weights)
        return ties
