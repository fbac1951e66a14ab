"""The floor of the branching ratio: the part that no slowly moving baseline can explain.

A wandering baseline and slow excitation have the same spectrum, so no test chooses between them.
Both show in a plain fit as *slow modes*: clusters that take many seconds to die out. The window is
fitted again under a baseline free enough to follow those modes, and what is left is the floor.
"""

import math

import numpy as np

from tickhawk.engine.estimation.free_baseline import FreeBaseline
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Point
from tickhawk.engine.inference.noise import shed_noise
from tickhawk.engine.inference.peak import Peak, rough
from tickhawk.engine.model.branching import ratios_by_scale, spectral_radius

_FAST, _SLOW = 7.0, 11.0
"""A mode that lasts fewer seconds than the first is fast, and one past the second slow."""

_WILDEST = 0.04
"""The variance a second of the log of the wildest baseline allowed for: a factor of e either way,
with a minute's memory."""

_BIN, _STIFFNESS = 1.1, 0.25
"""In units of the time that it takes to follow the baseline, and of a bin's background events.
Both were set on the processes of `benchmarks.honesty`, at 0.5 to 100 events a second."""

_MOST_BINS = 100_000


def slow_modes(point: Point) -> tuple[float, float]:
    """How fast the slow modes follow the event rate, a second, and the fast modes' share of n.

    With a weight w_k for each decay β_k, clusters die out at the rates γ_k that solve
    Σ w_k·β_k / (β_k − γ) = 1. Each lifts the spectrum by (ω² + β_k²) / (ω² + γ_k²). With several
    types, w_k is what scale k adds to the branching ratio.
    """
    weights = np.diff(ratios_by_scale(point.weights), prepend=0)
    decays, weights = point.decays[weights > 0][::-1], weights[weights > 0][::-1]
    roots = np.sqrt(decays * weights)
    rates = np.linalg.eigvalsh(np.diag(decays) - np.outer(roots, roots)).clip(min=1e-12)
    slow = (np.log(1 / rates / _FAST) / math.log(_SLOW / _FAST)).clip(0, 1)
    speed = math.sqrt(max(float(slow @ (decays**2 - rates**2)), 0.0))
    return speed, 1 - float(np.prod((rates / decays) ** (1 - slow)))


def floor(peak: Peak) -> float:
    """From the peak at all time scales."""
    window, counts, wide = peak.objective.window, peak.objective.counts, peak.shed
    speed, fast_share = slow_modes(wide)
    if not speed:
        return spectral_radius(wide.weights)
    speed = min(speed, math.sqrt(_WILDEST * len(window.time) / window.exposure))
    bins = min(max(math.ceil(window.exposure * speed / _BIN), 2), _MOST_BINS, len(window.time))
    stiffness = _STIFFNESS * max(1 - fast_share, 0.05) * (counts + 1) / bins
    longest = min(window.exposure / bins / 2, _FAST)
    decays = wide.decays[: max(np.count_nonzero(wide.decays * longest > 1), 1)]
    objective = FreeBaseline(window, single=peak.objective.single, bins=bins, stiffness=stiffness)
    found = maximise(objective, decays, peak.top.point, tolerance=rough(window))
    if not found.converged:
        raise ArithmeticError("the fit under a free baseline did not converge")
    return spectral_radius(shed_noise(objective, found, peak.inflation).weights)
