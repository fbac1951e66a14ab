"""The costly diagnostics of one refit, which run where the refit runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tickhawk.engine.arrays import Codes, Floats, Singles
from tickhawk.engine.errors import attempt
from tickhawk.engine.estimation.estimator import Estimate
from tickhawk.engine.inference.assessment import assess, assessed, carry
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.results import Fit, Health
from tickhawk.engine.monitor.forecast import simulate_spreads, unknown_spreads
from tickhawk.engine.monitor.level import doubted_until, for_mean, slow_level
from tickhawk.engine.monitor.propagator import propagator
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND

_REFITS_APART = {"exp": 30, "multiscale": 20}
"""Between assessments of a steady fit. An `exp` refit costs less, so more of them pay for one."""
_LEAST_REFITS_APART = 4
_MOVED = 0.1
"""A branching ratio that has moved this far since its assessment is assessed again."""

_FARTHEST = 20
"""Times its own span: how far a fit may be taken to look ahead."""

Unjudged = tuple[Singles, Codes, float | None]
"""A window's residuals, types and gain, out of sample, while its health is due."""


@dataclass(slots=True, eq=False)
class Diagnostics:
    """A refit gets a copy of its stream's, renews what is due, and hands it back."""

    spreads: Floats
    assessed_ratio: float = math.nan
    health: Health | None = None
    rows: Floats | None = None
    """The propagator of the forecasts."""
    level: Floats | None = None
    """The rates that they are held to, if any."""
    doubted_until: int | None = None
    unjudged: Unjudged | None = None

    def prepare(self, fit: Fit, horizons: Sequence[float]) -> None:
        """The forecasts of a model that was given, and so comes with no estimate to assess."""
        if fit.branching_ratio is not None:
            self.rows = attempt(propagator, fit.model, horizons)
            spreads = attempt(simulate_spreads, fit, None, horizons, self.spreads)
            self.spreads = self.spreads if spreads is None else spreads

    def renew(self, estimate: Estimate, fit: Fit, previous: Fit | None) -> Fit:
        """Gives the fit with its assessment."""
        settings, self.rows = estimate.settings, None
        if self.unjudged:
            self.health, self.unjudged = attempt(judge, *self.unjudged), None
        ratio = fit.branching_ratio
        if ratio is None:
            return fit
        change = ratio - self.assessed_ratio
        due = not previous or _is_due(fit, previous, settings, change)
        if previous and not due:
            fit = assessed(fit, carry(previous, fit, settings))
        else:
            self.assessed_ratio = ratio
            fit = assessed(fit, (attempt(assess, estimate, fit) or (None, None))[0])
        window = estimate.objective.window
        self.doubted_until = doubted_until(fit, self.doubted_until, window)
        at_end = estimate.anchor.margins.after if estimate.anchor else None
        self.level = attempt(slow_level, fit, window, self.doubted_until, at_end)
        self.project(fit, settings)
        if due:
            unknown = unknown_spreads(len(settings.horizons), len(fit.events))
            old = unknown if abs(change) > _MOVED else self.spreads
            spreads = attempt(simulate_spreads, fit, self.level, settings.horizons, old)
            self.spreads = unknown if spreads is None else spreads
        return fit

    def project(self, fit: Fit, settings: Settings) -> None:
        """Prepare the forecasts, unless the fit rests on a moment, such as an opening burst."""
        reach = min(settings.refit or 0.0, max(settings.horizons, default=0.0))
        if fit.duration_seconds * _FARTHEST >= reach:
            self.rows = attempt(propagator, for_mean(fit.model, self.level), settings.horizons)


def _is_due(fit: Fit, previous: Fit, settings: Settings, change: float) -> bool:
    """`change` is that of the branching ratio since the last assessment."""
    old = previous.assessment
    if old is None or old.time is None or len(fit.model.decays) != len(previous.model.decays):
        return True
    unsuspected = "slow_clustering" not in old.flags
    if change > _MOVED and unsuspected:
        # A step in the baseline looks just like this, and must not pass with no flag.
        return True
    interval, ratio = old.branching_ratio_interval, previous.branching_ratio or 0.0
    risen = unsuspected and interval is not None and change > interval[1] - ratio
    age, period = (fit.end - old.time) / SECOND, settings.refit or 0.0
    moved = risen or abs(change) > _MOVED
    refits = _LEAST_REFITS_APART if moved else _REFITS_APART.get(fit.kernel, 1)
    return not 0 <= age < min(refits * period, fit.duration_seconds / 2)
