"""What a stream keeps of its diagnostics from one refit to the next."""

from collections import deque
from copy import copy

from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.guard import attempt
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.results import Burst, Fit, Forecast
from tickhawk.engine.monitor import bursts
from tickhawk.engine.monitor.burst_detector import recent
from tickhawk.engine.monitor.diagnostics import Diagnostics
from tickhawk.engine.monitor.forecast import read_forecasts, unknown_spreads
from tickhawk.engine.monitor.memory import OWN
from tickhawk.engine.monitor.scoreboard import Scoreboard
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings

_NEW_SHARE = 0.15
"""The health is judged again once this share of the events under it is new."""
_LEAST_SURPRISING = 10
_BURSTS_KEPT = 20


class Monitor:
    """A stream with diagnostics on has one. All that it does on the loop is cheap."""

    __slots__ = ("bursts", "diagnostics", "latest_bursts", "ledger", "scoreboard", "settings")

    def __init__(self, settings: Settings, types: int) -> None:
        self.settings = settings
        self.scoreboard = Scoreboard(settings.horizons)
        self.bursts = 0
        self.latest_bursts: deque[Burst] = deque(maxlen=_BURSTS_KEPT)
        self.reset(types)

    def reset(self, types: int) -> None:
        """Forget what came of the model; keep the counts and the scores."""
        self.diagnostics = Diagnostics(unknown_spreads(len(self.settings.horizons), types))
        self.ledger: list[tuple[int, int, float]] = []
        """At each judgement of health: the time, events scored, and total gain over Poisson."""

    # Refits

    def lend(self, tracker: Tracker, window: Window) -> Diagnostics:
        """For a refit of the tracker's `window` to renew."""
        lent = copy(self.diagnostics)
        if self._health_is_due(tracker, len(window.time)):
            residuals = tracker.residuals[tracker.rows][: len(window.time), OWN].copy()
            lent.unjudged = residuals, self._note_gain(tracker, window.start)
        return lent

    def adopt(self, diagnostics: Diagnostics, tracker: Tracker, fit: Fit) -> None:
        """Take the diagnostics of the fit that is now in force."""
        self.diagnostics = diagnostics
        tracker.head.stakes[:], tracker.head.watching = bursts.stakes(fit, self.settings), 1
        if not self.ledger:
            self._note_gain(tracker, fit.start)

    # Health

    def judge_now(self, tracker: Tracker, start: int, first: int, stop: int) -> None:
        """Renew the health if it is due, for a frozen model, which has no refit to do it."""
        if self._health_is_due(tracker, stop - first):
            residuals, type = tracker.residuals[first:stop, OWN], tracker.type[first:stop]
            self.diagnostics.health = attempt(
                judge, residuals, type, self._note_gain(tracker, start)
            )

    def _health_is_due(self, tracker: Tracker, events: int) -> bool:
        """`events` are in the window now; in a lull they are far fewer than those last judged."""
        if not self.ledger:
            return False
        new, health = tracker.head.scored - self.ledger[-1][1], self.diagnostics.health
        return new > _NEW_SHARE * min(health.events if health else 0, events)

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
        if (rows := self.diagnostics.rows) is None:
            return ()
        return read_forecasts(tracker, when, self.settings.horizons, rows, self.diagnostics.spreads)

    def surprise(self, tracker: Tracker, when: int, more: float) -> tuple[float | None, bool]:
        """The surprise of the latest events at `when`, and whether a burst is still on."""
        observed, expected, bursting = recent(tracker.heads, tracker.residuals, when, more)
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
