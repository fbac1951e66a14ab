"""When a stream is refitted, and how a finished fit comes into force."""

from collections.abc import Callable
from typing import Any

from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.events.rules import covered
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Fit, Report
from tickhawk.engine.model.shares import endogenous_share
from tickhawk.engine.stream import given
from tickhawk.engine.stream.clock import Clock
from tickhawk.engine.stream.readout import STALE_AFTER, Readout
from tickhawk.engine.stream.refit import Refit
from tickhawk.engine.ticks import NEVER

_OUTLIVES = 8
"""Times its own span."""


class Refitting(Readout):
    """The part of a `Stream` that keeps its model current."""

    _defer: Callable[[Any], None] | None
    _given: Model | None
    _reports: list[Report]

    def _forget(self) -> None:
        if self.monitor:
            self.monitor.reset(len(self.tracker.tally))
        self.tracker.clear()
        self.clock, self.estimator = Clock(), Estimator(self.settings)
        self.fit = self.shares = None
        self.next_refit: int | None = None
        self.due: int | None = None
        self.in_flight: Refit | None = None

    def arm(self) -> None:
        """Tell the kernels which events to hand back."""
        head = self.tracker.head
        deadline = NEVER if self.next_refit is None else self.next_refit
        if self.clock.outage:
            deadline = head.last
        head.deadline = deadline if self.clock.begun else -NEVER
        waiting = self.fit is None and self.next_refit is None
        head.enough = self.settings.min_events if waiting else NEVER

    def _take_reports(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    def _install_given(self, when: int) -> None:
        types = self.tracker.types.names
        if not (self._given and (fit := given.as_fit(self._given, types, self.settings, when))):
            return
        self.install(fit)
        if self.monitor:
            self.monitor.diagnostics.prepare(fit, self.settings.horizons)
            self.monitor.adopt(self.monitor.diagnostics, self.tracker, fit)
        self.next_refit = None if self.frozen else when + self.period
        self.arm()

    def _try_first_fit(self) -> None:
        last = self.tracker.head.last
        if self.tracker.evict(last) - self.tracker.head.first >= self.settings.min_events:
            # More ticks of this instant may come, so its mark would depend on the batch.
            self.tracker.lose_context()
            self.next_refit = last + self.period
            self._fall_due(last)
            self.arm()

    def _refit_before(self, when: int) -> None:
        while self.next_refit is not None and self.next_refit < when:
            end = self.next_refit
            if self._defer:
                end += (when - 1 - end) // self.period * self.period
            self.next_refit = end + self.period
            self._fall_due(end)

    def _fall_due(self, end: int) -> None:
        if self.in_flight or self.due is not None:
            self._rest_if_stale(end)
        self.due = end
        if self._defer:
            self._defer(self)
        else:
            self.tracker.elapse(end)
            self._refit()

    def _rest_if_stale(self, when: int) -> None:
        """Refits lag behind the ticks. Far past the time that a fit rests on, it would take any
        drift for a burst, so none is looked for until the next fit.
        """
        tracker, fit = self.tracker, self.fit
        if not (self.monitor and fit):
            return
        age = when - fit.end - covered(tracker.closed(when), fit.end, when)
        if age > max(STALE_AFTER * self.period, _OUTLIVES * (fit.end - fit.start)):
            tracker.head.watching, tracker.heads["odds"] = 0, 0.0
            self._reports += self.monitor.end_burst(tracker, tracker.head.last)

    def _refit(self) -> None:
        if job := self.take_refit():
            job.run()
            reports = self.apply(job)
            self._reports += reports

    def take_refit(self) -> Refit | None:
        """The fit that is due, unless there is none or its window holds too few events."""
        end, self.due = self.due, None
        if end is None:
            return None
        tracker, paused = self.tracker, self.tracker.closures.pauses
        stop = tracker.evict(end)
        if stop - tracker.head.first >= self.settings.min_events:
            since = self.fit.end if self.fit else -NEVER
            time = tracker.time[tracker.rows]
            tracker.closures.review(time, tracker.outages, tracker.head.start, since)
            if len(paused):
                # A pause that turned out to be none leaves the window too long.
                stop = tracker.evict(end)
        window = tracker.window(end, stop, copy=self._defer is not None)
        events = len(window.time)
        if window.half_life and len(window.closed):
            # Weights fade by the clock, so the evening before adds nothing.
            events -= int(window.time.searchsorted(end - tracker.head.length, "right"))
        if events < self.settings.min_events or window.exposure <= 0:
            self.refits["skipped"] += 1
            tracker.head.watching = bool(self.monitor and self.fit)
            return None
        diagnostics = self.monitor.lend(tracker, window) if self.monitor else None
        self.in_flight = Refit(self.name, window, self.estimator.copy(), self.fit, diagnostics)
        return self.in_flight

    def apply(self, job: Refit) -> list[Report]:
        """Swap in a finished fit, unless the stream has started over since it was taken."""
        if job is not self.in_flight:
            return []
        self.in_flight = None
        self.refits["ok" if job.result else "failed"] += 1
        if job.result is None:
            return []
        self.estimator = job.estimator
        self.install(job.result)
        self.ratios.add(job.result)
        if self.monitor and job.diagnostics:
            self.monitor.adopt(job.diagnostics, self.tracker, job.result)
            if self.due is not None:
                self._rest_if_stale(self.due)
        if self.frozen:
            self.next_refit = self.due = None
            self.arm()
        report = self.snapshot(None)
        if self.monitor and report.forecasts and not self.frozen:
            rate = sum(job.result.events) / job.result.duration_seconds
            self.monitor.scoreboard.issue(self.tracker, report.time, rate, report.forecasts)
            if self.monitor.prices:
                self.monitor.prices.issue(self.tracker, report.time)
        return [*self._take_reports(), report]

    def install(self, fit: Fit, *, rebuild: bool = False) -> None:
        self.fit, self.shares = fit, endogenous_share(fit)
        self.tracker.install(fit, rebuild=rebuild)
