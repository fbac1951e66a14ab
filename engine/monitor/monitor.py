"""What a stream keeps of its diagnostics from one refit to the next."""

from collections import deque
from dataclasses import replace
from typing import Literal

from tickhawk.engine.errors import attempt
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.results import Burst, Fit, Forecast
from tickhawk.engine.monitor import bursts
from tickhawk.engine.monitor.diagnostics import Diagnostics, Unjudged
from tickhawk.engine.monitor.forecast import read_forecasts, unknown_spreads
from tickhawk.engine.monitor.memory import OWN, Head
from tickhawk.engine.monitor.prices import PriceBoard
from tickhawk.engine.monitor.scoreboard import Scoreboard
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import NEVER

_NEW_SHARE = 0.15
"""The health is judged again once this share of the events under it is new."""
_LEAST_SURPRISING = 10
_BURSTS_KEPT = 20


class Monitor:
    """A stream with diagnostics on has one. All that it does on the loop is cheap."""

    def __init__(self, symbol: str, settings: Settings) -> None:
        self.symbol, self.settings = symbol, settings
        self.scoreboard = Scoreboard(settings.horizons)
        # A group has several prices, and merged moves have lost their sizes.
        priced = settings.events == "price" and symbol not in settings.groups and not settings.merge
        self.prices = PriceBoard(settings.horizons) if priced else None
        self.bursts = 0
        self.latest_bursts: deque[Burst] = deque(maxlen=_BURSTS_KEPT)

    def reset(self, types: int) -> None:
        """Start with no model; keep the counts and the scores."""
        self.diagnostics = Diagnostics(unknown_spreads(len(self.settings.horizons), types))
        if self.prices:
            self.prices.interrupt(-NEVER)
        self.ledger: list[tuple[int, int, float]] = []
        """At each judgement of health: the time, events scored, and total gain over Poisson."""

    # Refits

    def lend(self, tracker: Tracker, window: Window) -> Diagnostics:
        """For a refit of the tracker's `window` to renew."""
        rows = slice(tracker.head.first, tracker.head.first + len(window.time))
        return replace(self.diagnostics, unjudged=self._unjudged(tracker, window.start, rows))

    def adopt(self, diagnostics: Diagnostics, tracker: Tracker, fit: Fit) -> None:
        """Take the diagnostics of the fit that is now in force."""
        self.diagnostics = diagnostics
        tracker.head.stakes[:], tracker.head.watching = bursts.stakes(fit, self.settings), 1
        if not self.ledger:
            self._note_gain(tracker, fit.start)

    # Health

    def judge_now(self, tracker: Tracker, start: int, rows: slice) -> None:
        """Renew the health if it is due, for a frozen model, which has no refit to do it."""
        if unjudged := self._unjudged(tracker, start, rows):
            self.diagnostics.health = attempt(judge, *unjudged)

    def _unjudged(self, tracker: Tracker, start: int, rows: slice) -> Unjudged | None:
        """If the health is due. In a lull, the window holds far fewer events than were judged."""
        health = self.diagnostics.health
        events = min(health.events if health else 0, rows.stop - rows.start)
        if not self.ledger or tracker.head.scored - self.ledger[-1][1] <= _NEW_SHARE * events:
            return None
        gain = self._note_gain(tracker, start)
        return tracker.residuals[rows, OWN].copy(), tracker.type[rows].copy(), gain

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
        observed, expected, bursting = bursts.recent(tracker.heads, tracker.residuals, when, more)
        enough = observed >= _LEAST_SURPRISING
        return bursts.surprise(observed, expected) if enough else None, bursting

    def turn(self, tracker: Tracker, row: int) -> Burst:
        """The start or the end of a burst, which the kernels found at the event in `row`."""
        head, when = tracker.head, int(tracker.time[row])
        if head.bursting:
            return self._report(head, "end", when)
        bursts.begin_burst(head, tracker.time, tracker.residuals, row)
        self.bursts += 1
        return self._report(head, "start", when)

    def interrupt(self, tracker: Tracker, when: int) -> list[Burst]:
        """The stream breaks off at `when`: end any burst, and give up the open forecasts."""
        self.scoreboard.close(tracker, when)
        return self.end_burst(tracker, when)

    def end_burst(self, tracker: Tracker, when: int) -> list[Burst]:
        """End the burst that is on, if one is."""
        return [self._report(tracker.head, "end", when)] if tracker.head.bursting else []

    def _report(self, head: Head, phase: Literal["start", "end"], when: int) -> Burst:
        """The counts of a burst that ends run up to the lull that ended it."""
        head.bursting, head.burst_until = phase == "start", when
        counts = head.burst_events, head.burst_expected
        burst = Burst(self.symbol, phase, when, *counts, bursts.surprise(*counts), head.burst_since)
        self.latest_bursts.append(burst)
        return burst
