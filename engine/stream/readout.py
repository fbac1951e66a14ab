"""What a stream holds, and what it shows of itself: intensities, snapshots and traces."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.events.types import event_types
from tickhawk.engine.events.window import NO_OUTAGES
from tickhawk.engine.model.evaluation import evaluate
from tickhawk.engine.model.results import Fit, Flag, Forecast, Snapshot, Trace
from tickhawk.engine.model.shares import imbalance
from tickhawk.engine.monitor.level import slow_level
from tickhawk.engine.monitor.monitor import Monitor
from tickhawk.engine.monitor.ratio_log import RatioLog
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.clock import Clock
from tickhawk.engine.ticks import SECOND

STALE_AFTER = 4
"""Refit periods."""

_GAPPY_SHARE, _GAPPY_EVENTS = 0.2, 20
"""Outages run from event to event, so for a thin symbol the share alone would mean little."""

_OUTAGES_SHOWN = 200

_RETRY = 30.0
"""Seconds after which a frozen stream tries again, if its first fit fails."""


class Readout:
    """The half of a `Stream` that only reads."""

    clock: Clock
    fit: Fit | None
    shares: tuple[float, ...] | None
    """The fit's endogenous shares."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.members = tuple(settings.groups.get(name, ()))
        self.tracker = Tracker(event_types(settings.events, self.members), settings)
        self.period = round((settings.refit or _RETRY) * SECOND)
        self.dropped: Counter[str] = Counter()
        """Drops decided outside the kernels."""
        self.refits: Counter[str] = Counter()
        self.monitor = Monitor(name, settings) if settings.diagnostics else None
        self.ratios = RatioLog()

    @property
    def frozen(self) -> bool:
        return self.settings.refit is None and self.fit is not None

    @property
    def last_event_time(self) -> int | None:
        return self.tracker.head.last if self.clock.begun else None

    def drops(self) -> dict[str, int]:
        """Ticks dropped, by reason."""
        drops = {**self.dropped}
        for reason in ("late", "filtered", "unknown_side"):
            if count := getattr(self.tracker.head, reason):
                drops[reason] = drops.get(reason, 0) + count
        return drops

    def intensities(self, when: int | None) -> list[float]:
        """λ at `when`, from the events strictly before it; for `None`, just after the last."""
        tracker, head = self.tracker, self.tracker.head
        if when is not None and self.clock.begun and when < head.start:
            raise InputError(
                f"time {when} is before the window of {self.name!r}, which starts at {head.start}"
            )
        if self.fit is None or (when is not None and not self._fit_at(when)):
            return self._mean_rates(head.now if when is None else when)
        if when is None or when > head.now:
            return tracker.read(head.now if when is None else when)[0]
        past = evaluate(self.fit.model, tracker.window(head.now, head.stop), np.array([when]))
        return list(past.intensity[0].tolist())

    def model_time(self, when: int | None) -> int | None:
        """`when`, by default the newest event's time; `None` if no model is in force then."""
        head = self.tracker.head
        if when is not None and self.clock.begun and when < head.last:
            # To answer as of now would let a back-test see its future.
            raise InputError(
                f"time {when} is before the newest event of {self.name!r}, {head.last}"
            )
        when = head.now if when is None else max(when, head.now)
        return when if self._fit_at(when) else None

    def level(self) -> Floats | None:
        """The rates that forecasts are held to, if any."""
        if self.monitor or self.fit is None:
            return self.monitor.diagnostics.level if self.monitor else None
        return slow_level(
            self.fit, self.tracker.window(self.tracker.head.now, self.tracker.head.stop)
        )

    def snapshot(self, when: int | None) -> Snapshot:
        """The stream at `when`, or at its newest event if that is later."""
        tracker, head, monitor = self.tracker, self.tracker.head, self.monitor
        when = head.now if when is None else max(when, head.now)
        fit, names = self._fit_at(when), tracker.types.names
        start, first, stop = tracker.span(when) if self.clock.begun else (when, 0, 0)
        intensity, peak, silence = tracker.read(when) if fit else [self._mean_rates(when)] * 3

        flags: tuple[Flag, ...] = fit.flags if fit else ()
        if stop - first < self.settings.min_events and "too_few_events" not in flags:
            flags = ("too_few_events", *flags)
        if fit and not self.frozen and when - fit.end > STALE_AFTER * self.period:
            flags += ("stale_fit",)
        if start > when - head.length and (first > head.first or head.has_history):
            flags += ("window_shortened",)
        lost = self._time_lost(start, when)
        share = lost / (when - start) if lost else 0.0
        if share >= _GAPPY_SHARE and (stop - first) * share >= _GAPPY_EVENTS * (1 - share):
            flags += ("gappy_feed",)
        health, surprise, bursting = None, None, False
        forecasts: tuple[Forecast, ...] = ()
        if monitor and fit:
            if self.frozen:
                monitor.judge_now(tracker, start, slice(first, stop))
            health, forecasts = monitor.diagnostics.health, monitor.forecasts(tracker, when)
            # An outage is not a silence to be surprised at.
            until = (head.now, 0.0) if self.clock.outage else (when, sum(silence))
            surprise, bursting = monitor.surprise(tracker, *until)
            bursting = bursting and not self.clock.outage
        return Snapshot(
            self.name,
            when,
            "ready" if fit else "warming_up",
            names,
            self.settings.kernel,
            (when - start) / SECOND,
            stop - first,
            tuple(intensity),
            tuple(peak),
            tuple(tracker.tally["events"].tolist()),
            head.merged,
            self.drops(),
            self.last_event_time,
            self.refits["ok"],
            fit,
            flags,
            health,
            forecasts,
            self.shares if fit else None,
            imbalance(names, intensity) if len(names) > 1 else None,
            surprise,
            bursting,
            monitor.bursts if monitor else 0,
            share,
        )

    def trace(self, seconds: float, points: int, when: int | None) -> Trace:
        """The last `seconds` in `points` equal steps, or as much of them as the window holds."""
        head = self.tracker.head
        end = max(head.now, when or 0)
        start = end - round(seconds * SECOND)
        if self.clock.begun:
            start = min(max(start, head.start), end - points)
        window = replace(self.tracker.window(end, head.stop), outages=NO_OUTAGES)
        edges = start + np.linspace(0, end - start, points + 1).round().astype(np.int64)
        if self.fit is None:
            means = np.tile(self._mean_rates(end), (points, 1))
        else:
            spent = np.diff(evaluate(self.fit.model, window, edges).compensator, axis=0)
            means = spent.clip(min=0) / ((end - start) / SECOND / points)
        shown = slice(window.time.searchsorted(start, "right"), None)
        past = self.ratios.points(), tuple(self.monitor.latest_bursts if self.monitor else ())
        spans = [*self.tracker.outages[-_OUTAGES_SHOWN:].tolist(), self.clock.missing(end)]
        outages = tuple((span[0], span[1]) for span in spans if span)
        events = window.time[shown], window.type[shown]
        return Trace(*events, edges[1:], means, *past, outages, self.ratios.floors())

    def gaps(self) -> Floats:
        time, outages = self.tracker.time[self.tracker.rows], self.tracker.outages
        broken = time.searchsorted(outages[:, 0], "right") - 1
        return np.delete(np.diff(time) / SECOND, broken[(broken >= 0) & (broken < len(time) - 1)])

    def _time_lost(self, start: int, when: int) -> int:
        """Of the time between the two, that in outages, the open one included."""
        outages, missing = self.tracker.outages, self.clock.missing(when)
        closed = int(np.diff(outages.clip(start, when)).sum()) if len(outages) else 0
        return closed + (max(missing[1] - max(missing[0], start), 0) if missing else 0)

    def _fit_at(self, when: int) -> Fit | None:
        """After a silence as long as the window, any next event will find the stream warming up."""
        head = self.tracker.head
        return None if when - head.last > head.length and not self.clock.outage else self.fit

    def _mean_rates(self, when: int) -> list[float]:
        """Events in the window over the time observed."""
        tracker = self.tracker
        start, first, stop = tracker.span(when) if self.clock.begun else (when, 0, 0)
        observed, type = when - start - self._time_lost(start, when), tracker.type[first:stop]
        if len(tracker.outages):
            # The event that ends an outage came in no observed time.
            type = type[tracker.outages.ravel().searchsorted(tracker.time[first:stop]) % 2 == 0]
        counts = np.bincount(type, minlength=len(tracker.tally))
        return list((counts * (SECOND / observed if observed > 0 else 0.0)).tolist())
