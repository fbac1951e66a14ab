"""What a stream keeps of its diagnostics from one refit to the next."""

import math
from collections import deque

from tickhawk.engine.arrays import Floats
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.guard import attempt
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.results import Burst, Fit, Forecast, Health
from tickhawk.engine.monitor import bursts
from tickhawk.engine.monitor.diagnostics import Checkup
from tickhawk.engine.monitor.forecast import read_forecasts, unknown_spreads
from tickhawk.engine.monitor.forecast_matrix import propagator
from tickhawk.engine.monitor.memory import RESIDUAL
from tickhawk.engine.monitor.outlook import recent
from tickhawk.engine.monitor.scoreboard import Scoreboard
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings

_NEW_SHARE = 0.15
"""The health is judged again once this share of the events under it is new."""
_LEAST_SURPRISING = 10
_BURSTS_KEPT = 20


class Monitor:
    """A stream with diagnostics on has one. All that it does on the loop is cheap."""

    __slots__ = (
        "assessed_ratio",
        "bursts",
        "health",
        "latest_bursts",
        "ledger",
        "rows",
        "scoreboard",
        "settings",
        "spreads",
    )

    def __init__(self, settings: Settings, types: int) -> None:
        self.settings = settings
        self.scoreboard = Scoreboard(settings.horizons)
        self.bursts = 0
        self.latest_bursts: deque[Burst] = deque(maxlen=_BURSTS_KEPT)
        self.reset(types)

    def reset(self, types: int) -> None:
        """Forget what came of the model; keep the counts and the scores."""
        self.health: Health | None = None
        self.ledger: list[tuple[int, int, float]] = []
        """At each judgement of health: the time, events scored, and total gain over Poisson."""
        self.assessed_ratio = math.nan
        self.spreads = unknown_spreads(len(self.settings.horizons), types)
        self.rows: Floats | None = None

    # Refits

    def checkup(self, tracker: Tracker, window: Window) -> Checkup:
        """What a refit of the tracker's `window` needs for its diagnostics."""
        residuals = gain = None
        if self._health_is_due(tracker, len(window.time)):
            first = tracker.head.first
            residuals = tracker.marks[first : first + len(window.time), RESIDUAL].copy()
            gain = self._note_gain(tracker, window.start)
        return Checkup(residuals, gain, self.health, self.assessed_ratio, self.spreads)

    def adopt(self, checkup: Checkup, tracker: Tracker, fit: Fit) -> None:
        """Take the results of a refit whose fit is now in force."""
        self.health, self.assessed_ratio = checkup.health, checkup.assessed_ratio
        self.rows, self.spreads = checkup.rows, checkup.spreads
        self._arm(tracker, fit)

    def _arm(self, tracker: Tracker, fit: Fit) -> None:
        tracker.head.stakes[:], tracker.head.watching = bursts.stakes(fit, self.settings), 1
        if not self.ledger:
            self._note_gain(tracker, fit.start)

    def restore(self, tracker: Tracker, fit: Fit) -> None:
        """Work out again what is not saved."""
        self._arm(tracker, fit)
        if fit.branching_ratio is not None:
            self.rows = attempt(propagator, fit.model, self.settings.horizons)

    # Health

    def judge_now(self, tracker: Tracker, start: int, first: int, stop: int) -> None:
        """Renew the health if it is due, for a frozen model, which has no refit to do it."""
        if self._health_is_due(tracker, stop - first):
            residuals, type = tracker.marks[first:stop, RESIDUAL], tracker.type[first:stop]
            self.health = attempt(judge, residuals, type, self._note_gain(tracker, start))

    def _health_is_due(self, tracker: Tracker, events: int) -> bool:
        """`events` are in the window now; in a lull they are far fewer than those last judged."""
        if not self.ledger:
            return False
        new: int = tracker.head.scored - self.ledger[-1][1]
        return new > _NEW_SHARE * min(self.health.events if self.health else 0, events)

    def _note_gain(self, tracker: Tracker, start: int) -> float | None:
        """Add to the ledger, and give the gain an event since its first entry from `start` on."""
        scored, own, poisson = tracker.log_likelihoods()
        while len(self.ledger) > 1 and self.ledger[0][0] < start:
            del self.ledger[0]
        self.ledger.append((tracker.head.now, scored, own - poisson))
        _, before, gained = self.ledger[0]
        return (own - poisson - gained) / (scored - before) if scored > before else None

    # Now

    def forecasts(self, tracker: Tracker, when: int) -> tuple[Forecast, ...]:
        if self.rows is None:
            return ()
        return read_forecasts(tracker, when, self.settings.horizons, self.rows, self.spreads)

    def surprise(self, tracker: Tracker, when: int) -> tuple[float | None, bool]:
        """The surprise of the latest events at `when`, and whether a burst is still on."""
        observed, expected, bursting = recent(*tracker.arrays[:3], tracker.marks, when)
        enough = observed >= _LEAST_SURPRISING
        return bursts.surprise(observed, expected) if enough else None, bursting

    def turn(self, tracker: Tracker, symbol: str, row: int) -> Burst:
        """The start or the end of a burst, which the kernels found at the event in `row`."""
        if tracker.head.bursting:
            burst = bursts.end_burst(tracker, symbol, int(tracker.time[row]))
        else:
            burst, self.bursts = bursts.begin_burst(tracker, symbol, row), self.bursts + 1
        self.latest_bursts.append(burst)
        return burst

    def interrupt(self, tracker: Tracker, symbol: str, when: int) -> list[Burst]:
        """The stream breaks off at `when`: end any burst, and give up the open forecasts."""
        self.scoreboard.close(tracker, when)
        if not tracker.head.bursting:
            return []
        self.latest_bursts.append(bursts.end_burst(tracker, symbol, when))
        return [self.latest_bursts[-1]]
