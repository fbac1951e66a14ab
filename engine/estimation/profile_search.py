"""The search over the `exp` decay for any loss, on its profile: its least at each decay."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar

from tickhawk.engine.estimation.decay_search import rival_growth
from tickhawk.engine.estimation.objective import Solution
from tickhawk.engine.events.window import Window
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Fit
from tickhawk.engine.ticks import SECOND

_STEP = math.log(10) / 2
"""Between the decays that are tried first, in logs."""

_MOST_PEAKS = 3

_FLAT = 1.0
"""A grid point within this of the best is refined too: a second peak may hide beside it."""

Profile: TypeAlias = Callable[[float, Model | None, bool], Solution]
"""From a decay, a model to start at, and whether a rough answer will do."""


@dataclass(frozen=True, slots=True)
class DecaySearch:
    """Each verb gives a solution, and the most that a distant decay gains over Poisson."""

    window: Window
    bounds: tuple[float, float]
    poisson: float
    """The loss of the Poisson process."""
    profile: Profile
    refine: Callable[[float, Model | None], Solution]
    """The peak near a decay."""

    def follow(self, previous: Fit) -> tuple[Solution, float] | None:
        """The previous fit's peak, unless it has moved far or another may have overtaken it."""
        if previous.rival_gain is None:
            return None
        decay, time = float(previous.model.decays[0].clip(*self.bounds)), self.window.time
        found = self.refine(decay, previous.model)
        gain = self.poisson - found.loss
        # A fit keeps no loss but the likelihood, so the old events are credited with their share.
        earlier = gain * int(time.searchsorted(previous.end, "right")) / len(time)
        rival = previous.rival_gain + rival_growth(self.window, previous, gain, earlier)
        near = abs(math.log(found.model.decays[0] / decay)) < 0.9 * _STEP
        return (found, rival) if found.converged and near and gain > rival else None

    def highest(self) -> tuple[Solution, float]:
        """The best of all decays."""
        grid, gains, warm = self._grid(), [], None
        for decay in grid:
            found = self.profile(decay, warm, True)
            gains.append(self.poisson - found.loss)
            warm = found.model
        # A peak between two grid points stands higher than either.
        top, walled = max(gains), [-math.inf, *gains, -math.inf]
        places = [
            g
            for g, gain in enumerate(gains)
            if (walled[g] < gain >= max(walled[g + 2], top - 0.15 * abs(top) - 2))
            or gain > top - _FLAT
        ]
        places = sorted(places, key=lambda g: -gains[g])[:_MOST_PEAKS]
        climbed = ((self.refine(grid[g], None), g) for g in places)
        best, place = min(climbed, key=lambda pair: pair[0].loss)
        rivals = max((gain for g, gain in enumerate(gains) if abs(g - place) > 1), default=0.0)
        return best, self.poisson - best.loss - (gains[place] - rivals)

    def _grid(self) -> list[float]:
        """Fastest first. A kernel that is spent within the shortest gap explains nothing."""
        (low, high), gaps = self.bounds, np.diff(self.window.time)
        shortest = int(gaps[gaps > 0].min(initial=self.window.end - self.window.start)) / SECOND
        high = min(high, max(low, 3 / shortest))
        points = math.ceil(math.log(high / low) / _STEP) + 1
        grid: list[float] = np.geomspace(high, low, points).tolist()
        return grid


def refine_decay(
    profile: Profile, decay: float, bounds: tuple[float, float], warm: Model | None
) -> Solution:
    """The peak within one grid step of `decay`, by Brent's method in the log of the decay."""
    tried = {0.0: profile(decay, warm, False)}

    def loss(shift: float) -> float:
        nearest = tried[min(tried, key=lambda other: abs(other - shift))]
        tried[shift] = profile(decay * math.exp(shift), nearest.model, False)
        return tried[shift].loss

    reach = np.log(np.array(bounds) / decay).clip(-_STEP, _STEP)
    if reach[0] < reach[1]:
        minimize_scalar(loss, bounds=reach, method="bounded", options={"xatol": 2e-4})
    return min(tried.values(), key=lambda found: found.loss)
