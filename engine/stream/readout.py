"""What a stream holds, and what it shows of itself: intensities, snapshots and traces."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.errors import InputError
from tickhawk.engine.events.book_counts import BookCounts
from tickhawk.engine.events.pauses import SHORTEST
from tickhawk.engine.events.rules import NO_SPANS, covered, union
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model.evaluation import evaluate
from tickhawk.engine.model.flags import Flag
from tickhawk.engine.model.results import Fit, Forecast, Snapshot, Trace
from tickhawk.engine.model.shares import imbalance
from tickhawk.engine.monitor.level import slow_level
from tickhawk.engine.monitor.monitor import Monitor
from tickhawk.engine.monitor.ratio_log import RatioLog
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.clock import Clock
from tickhawk.engine.stream.translation import Translation
from tickhawk.engine.ticks import SECOND

STALE_AFTER = 4
"""Refit periods."""

KERNEL_DROPS = ("late", "filtered", "unknown_side", "outside_session", "outside_span")
"""The reasons that a stream's `Head` counts."""

_GAPPY_SHARE, _GAPPY_EVENTS = 0.2, 20
"""Outages run from event to event, so for a thin symbol the share alone would mean little."""

_OUTAGES_SHOWN = 200

_RETRY = 30.0
"""Seconds after which a frozen stream tries again, if its first fit fails."""


class Readout:
    """The half of a `Stream` that only reads."""

    clock: Clock
    translation: Translation | None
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

    @property
    def held(self) -> int:
        """Ticks that wait for the next."""
        return len(self.clock.held) + (self.translation.translator.held if self.translation else 0)

    @property
    def book(self) -> BookCounts | None:
        return BookCounts.of(self.translation.counts) if self.translation else None

    def drops(self) -> dict[str, int]:
        """Ticks dropped, by reason."""
        drops = {**self.dropped}
        for reason in KERNEL_DROPS:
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
        start, first, stop, closed = self._span(when)
        seconds = when - start - covered(closed, start, when)
        shut = len(closed) > 0 and closed[-1, 1] >= when > head.last
        intensity, peak, silence = tracker.read(when) if fit else [self._mean_rates(when)] * 3

        flags: tuple[Flag, ...] = fit.flags if fit else ()
        if stop - first < self.settings.min_events and "too_few_events" not in flags:
            flags = ("too_few_events", *flags)
        pauses = tracker.closures.pauses
        if (shut or (len(pauses) and pauses[-1, 1] > start)) and "paused" not in flags:
            flags += ("paused",)
        age = when - fit.end - covered(closed, fit.end, when) if fit else 0
        if not self.frozen and age > STALE_AFTER * self.period:
            flags += ("stale_fit",)
        cut = first > head.first or (head.has_history and start != self.settings.since)
        if cut and seconds < head.length:
            flags += ("window_shortened",)
        lost = seconds - (when - start - covered(self._unobserved(when, closed), start, when))
        share = lost / seconds if lost else 0.0
        if share >= _GAPPY_SHARE and (stop - first) * share >= _GAPPY_EVENTS * (1 - share):
            flags += ("gappy_feed",)
        health, surprise, bursting = None, None, False
        forecasts: tuple[Forecast, ...] = ()
        if monitor and fit:
            if self.frozen:
                monitor.judge_now(tracker, start, slice(first, stop))
            health, forecasts = monitor.diagnostics.health, monitor.forecasts(tracker, when)
            if monitor.prices:
                forecasts = monitor.prices.added_to(forecasts, tracker, when)
            # An outage or a pause is not a silence to be surprised at.
            blind = shut or self.clock.outage
            until = (head.now, 0.0) if blind else (when, sum(silence))
            surprise, bursting = monitor.surprise(tracker, *until)
            bursting = bursting and not blind
        return Snapshot(
            self.name,
            when,
            "ready" if fit else "warming_up",
            names,
            self.settings.kernel,
            seconds / SECOND,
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
            context_gain=tracker.context.gain_per_event if tracker.context else None,
            book=self.book,
        )

    def trace(self, seconds: float, points: int, when: int | None) -> Trace:
        """The last `seconds` in `points` equal steps, or as much of them as the window holds."""
        head = self.tracker.head
        end = max(head.now, when or 0)
        start = end - round(seconds * SECOND)
        if self.clock.begun:
            start = min(max(start, head.start), end - points)
        window = replace(self.tracker.window(end, head.stop), outages=NO_SPANS)
        edges = start + np.linspace(0, end - start, points + 1).round().astype(np.int64)
        if self.fit is None:
            means = np.tile(self._mean_rates(end), (points, 1))
        else:
            spent = np.diff(evaluate(self.fit.model, window, edges).compensator, axis=0)
            means = spent.clip(min=0) / ((end - start) / SECOND / points)
        shown = slice(window.time.searchsorted(start, "right"), None)
        past = self.ratios.points(), tuple(self.monitor.latest_bursts if self.monitor else ())
        spans = self._unobserved(end, self._span(end)[3])
        outages = tuple(map(tuple, spans[-_OUTAGES_SHOWN:].tolist()))
        events = window.time[shown], window.type[shown]
        profile = self.tracker.context.profile() if self.tracker.context else None
        return Trace(*events, edges[1:], means, *past, outages, self.ratios.floors(), profile)

    def gaps(self) -> Floats:
        time = self.tracker.time[self.tracker.rows]
        starts, ends = self.tracker.unobserved(self.tracker.head.last).T
        whole = starts.searchsorted(time[1:]) == ends.searchsorted(time[:-1], "right")
        return np.asarray(np.diff(time)[whole] / SECOND)

    def _is_pause(self, when: int) -> bool:
        """Whether the silence from the newest event until `when` is one."""
        tracker, last = self.tracker, self.tracker.head.last
        if when - last < SHORTEST or not tracker.closures.finds:
            return False
        _, first, stop = tracker.span(last)
        outages = self._unobserved(when, NO_SPANS)
        return tracker.closures.is_pause(tracker.time[first:stop], outages, when)

    def _span(self, when: int) -> tuple[int, int, int, Ints]:
        """The window at `when`: its start, its rows, and when the market was shut, up to then."""
        tracker, head = self.tracker, self.tracker.head
        if not self.clock.begun:
            return when, 0, 0, NO_SPANS
        if when > head.now and self._is_pause(when):
            closed = union(tracker.closed(head.last), np.array([(head.last, when)]))
            return *tracker.span(head.last), closed
        return *tracker.span(when), tracker.closed(when)

    def _unobserved(self, when: int, closed: Ints) -> Ints:
        """The outages, the open one included, and the `closed` spans."""
        outages, missing = self.tracker.outages, self.clock.missing(when)
        if missing:
            outages = np.vstack([outages, missing])
        return union(outages, closed) if len(closed) else outages

    def _outlasts_window(self, when: int) -> bool:
        """Whether the silence until `when`, in an open market and outages aside, does."""
        head = self.tracker.head
        if when - head.last <= head.length or self._is_pause(when):
            return False
        unobserved = self._unobserved(when, self.tracker.closed(when))
        return when - head.last - covered(unobserved, head.last, when) > head.length

    def _fit_at(self, when: int) -> Fit | None:
        """After a silence as long as the window, any next event will find the stream warming up."""
        if self.fit and ("given_model" in self.fit.flags or self.clock.outage):
            return self.fit
        return self.fit if self.fit and not self._outlasts_window(when) else None

    def _mean_rates(self, when: int) -> list[float]:
        """Events in the window over the time observed."""
        tracker = self.tracker
        start, first, stop, closed = self._span(when)
        unobserved, type = self._unobserved(when, closed), tracker.type[first:stop]
        observed = when - start - covered(unobserved, start, when)
        if len(unobserved):
            # The event that ends an outage came in no observed time.
            type = type[unobserved.ravel().searchsorted(tracker.time[first:stop]) % 2 == 0]
        counts = np.bincount(type, minlength=len(tracker.tally))
        return list((counts * (SECOND / observed if observed > 0 else 0.0)).tolist())
