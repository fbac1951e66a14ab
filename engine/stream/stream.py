"""One symbol or group through time: warm-up, refits, outages and timestamps that jump."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model.results import Fit, Report
from tickhawk.engine.model.shares import endogenous_share
from tickhawk.engine.monitor.memory import NEVER
from tickhawk.engine.monitor.monitor import Monitor
from tickhawk.engine.monitor.ratio_log import RatioLog
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream import ingest as kernels
from tickhawk.engine.stream.readout import snapshot
from tickhawk.engine.stream.refit import Refit
from tickhawk.engine.ticks import SECOND, Outage, warn_of_unit

logger = logging.getLogger(__name__)

_RETRY = 30 * SECOND
"""How soon a frozen stream tries again if its first fit fails."""


class Stream:
    """The kernels consume ordinary ticks; this class attends to each one that they hand back.

    With `defer`, a fit that falls due is announced through it and waits for `take_refit`.
    Otherwise it runs at once, and applies from its own event time.
    """

    def __init__(
        self, name: str, settings: Settings, defer: Callable[["Stream"], None] | None = None
    ) -> None:
        self.name, self.settings, self._defer = name, settings, defer
        self.members = tuple(settings.groups.get(name, ()))
        self.tracker = Tracker(event_types(settings.events, self.members), settings)
        self.period = _RETRY if settings.refit is None else round(settings.refit * SECOND)
        self.dropped: Counter[str] = Counter()
        """Drops decided outside the kernels."""
        self.refits: Counter[str] = Counter()
        self.held: list[tuple[int, int]] = []
        """The time and table code of ticks, all at one time, that came over a window ahead."""
        self.monitor = Monitor(settings, len(self.tracker.tally)) if settings.diagnostics else None
        self.ratios = RatioLog()
        self._reports: list[Report] = []
        self._forget()

    def _forget(self) -> None:
        if self.monitor:
            self.monitor.reset(len(self.tracker.tally))
        self.shares: tuple[float, ...] | None = None
        """The fit's endogenous shares."""
        self.begun = False
        self.fit: Fit | None = None
        self.next_refit: int | None = None
        self.due: int | None = None
        self.in_flight: Refit | None = None
        self.outage: tuple[int, int] | None = None
        """An outage that the next event will close."""
        self.arm()

    def arm(self) -> None:
        """Tell the kernels which events to hand back."""
        head = self.tracker.head
        deadline = NEVER if self.next_refit is None else self.next_refit
        if self.outage:
            deadline = head.last
        head.deadline = deadline if self.begun else -NEVER
        waiting = self.fit is None and self.next_refit is None
        head.enough = self.settings.min_events if waiting else NEVER

    @property
    def frozen(self) -> bool:
        return self.settings.refit is None and self.fit is not None

    @property
    def last_event_time(self) -> int | None:
        return self.tracker.head.last if self.begun else None

    def ingest(self, time: Ints, kind: Codes, side: Codes) -> list[tuple[int, Report]]:
        """Take ticks in order of arrival. Each report comes with the row that set it off."""
        reports: list[tuple[int, Report]] = []
        position = 0
        while True:
            reason, position = kernels.ingest(*self.tracker.arrays, time, kind, side, position)
            if reason == kernels.DONE:
                return reports
            row = position
            if reason == kernels.ENOUGH:
                row -= 1
                self._try_first_fit()
            elif reason == kernels.ATTEND:
                position += self._attend(int(time[row]), int(kind[row]) * 3 + int(side[row]))
            elif reason == kernels.FULL:
                self._make_room()
            elif reason == kernels.SWITCH:
                self._switch_to_trades()
            elif reason == kernels.BURST:
                event = self._turn_burst()
                row = self._row_of(event, time, kind, side, position)
            else:
                self._rewind(int(time[row]))
            if self._reports:
                reports += [(row, report) for report in self._take_reports()]

    def finish_tick(self, reason: int, when: int, code: int) -> list[Report]:
        """Complete a single tick for which `ingest_one` gave `reason`."""
        if reason == kernels.ENOUGH:
            self._try_first_fit()
            return self._take_reports()
        if reason == kernels.BURST:
            self._turn_burst()
            return self._take_reports()
        kind, side = np.array(divmod(code, 3), np.uint8).reshape(2, 1)
        return [report for _, report in self.ingest(np.array((when,)), kind, side)]

    def note_outage(self, outage: Outage) -> list[Report]:
        """Open an outage, or widen the one that is open."""
        self._release_held()
        if self.begun:
            start = max(self.tracker.head.last, -NEVER if outage.start is None else outage.start)
            end = NEVER if outage.end is None else outage.end
            if self.outage:
                start, end = min(start, self.outage[0]), max(end, self.outage[1])
            if start < end:
                self.outage = start, end
                self.arm()
        return self._take_reports()

    def flush(self) -> list[Report]:
        """No more ticks will come: accept the held ones, and run the fit that is due."""
        self._release_held()
        if self.in_flight is None and (job := self.take_refit()):
            job.run()
            return self._take_reports() + self.apply(job)
        return self._take_reports()

    def _take_reports(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    # Bursts

    def _turn_burst(self) -> int:
        """Report the start or end that the kernels stopped at; give its event's window row."""
        assert self.monitor, "the kernels watch only for a monitor"
        head = self.tracker.head
        event: int = head.stop - head.unwatched - 1
        self._reports.append(self.monitor.turn(self.tracker, self.name, event))
        return event

    def _row_of(self, event: int, time: Ints, kind: Codes, side: Codes, position: int) -> int:
        """The tick that became the window's row `event`; it is in the block before `position`."""
        tracker, first = self.tracker, max(position - kernels.BLOCK, 0)
        rows = first + np.flatnonzero(time[first:position] == tracker.time[event])
        types = tracker.types.table[kind[rows] * 3 + side[rows]]
        return int(rows[(types == tracker.type[event]).argmax()])

    def _interrupt(self, when: int) -> None:
        if self.monitor:
            self._reports += self.monitor.interrupt(self.tracker, self.name, when)

    # Time

    def _attend(self, when: int, code: int) -> bool:
        """Prepare for an event that passes a deadline. True if it was consumed here."""
        head = self.tracker.head
        if not self.begun:
            warn_of_unit(self.name, when)
            self._begin(when)
        elif self.held:
            return self._judge_held(when, code)
        elif when - head.last > head.longest_gap:
            # It would empty the window, and if it is wrong all that follows would be late.
            self.held, head.holding = [(when, code)], 1
            return True
        else:
            self._pass_time(when)
        return False

    def _begin(self, when: int) -> None:
        self.begun = True
        self.tracker.begin(when)
        self.arm()

    def _judge_held(self, when: int, code: int) -> bool:
        head, held_time = self.tracker.head, self.held[0][0]
        if when == held_time:
            if any(head.table[code] == head.table[other] for _, other in self.held):
                head.merged += 1
            else:
                self.held.append((when, code))
            return True
        if when >= held_time - head.lateness:
            self._release_held()
        elif when < head.last - head.lateness:
            head.late += 1
            return True
        else:
            self.dropped["future"] += len(self.held)
            self.held, head.holding = [], 0
        return False

    def _release_held(self) -> None:
        if not self.held:
            return
        held, head = self.held, self.tracker.head
        self.held, head.holding = [], 0
        when = held[0][0]
        start, end = self.outage or (when, when)
        silence = when - head.last - max(min(end, when) - start, 0)
        if silence > head.longest_gap:
            self._interrupt(head.now)
            self.tracker.clear()
            self._forget()
            self._begin(when)
        else:
            self._pass_time(when)
            head.last, head.mask = when, 0
        reports = self._take_reports()
        for _, code in held:
            reports += self.finish_tick(kernels.ATTEND, when, code)
        self._reports = reports

    def _pass_time(self, when: int) -> None:
        """Go through the outage and the refits that lie before an event at `when`."""
        tracker = self.tracker
        if self.outage:
            start, end = self.outage[0], min(self.outage[1], when)
            if start < end:
                self._refit_before(start)
                tracker.elapse(start)
                tracker.elapse(end, observed=False)
                tracker.outages = np.vstack([tracker.outages, (start, end)])
                if self.next_refit is not None and self.next_refit < end:
                    # One refit stands for all that fell inside the outage.
                    self.next_refit += (end - 1 - self.next_refit) // self.period * self.period
            self.outage = None
        self._refit_before(when)
        self.arm()

    def _rewind(self, when: int) -> None:
        """Ticks keep arriving from before the newest few events: those had wrong timestamps."""
        tracker, head = self.tracker, self.tracker.head
        ahead = (head.last - when) / SECOND
        logger.warning("%r: took back events stamped %.3g s ahead of the feed", self.name, ahead)
        self._interrupt(when)
        limit = when + head.lateness
        if tracker.time[head.first] > limit:
            tracker.clear()
            self._forget()
            return
        tracker.retract(limit)
        self.due = self.in_flight = self.outage = None
        if self.next_refit is not None:
            self.next_refit -= (self.next_refit - head.last) // self.period * self.period
        if self.fit:
            self._install(self.fit, rebuild=True)
        self.arm()

    # The window

    def _make_room(self) -> None:
        tracker, head = self.tracker, self.tracker.head
        # Where refits evict, leave it to them: the history's rounding then owes nothing to the size
        # of the columns, and a restored stream goes on bit for bit.
        rolling = self.next_refit is not None and not self._defer
        if not rolling or head.stop - head.first > self.settings.max_window_events:
            end = head.last if self.due is None else self.due
            tracker.evict(end, remember=not self.frozen)
        tracker.make_room()

    def _switch_to_trades(self) -> None:
        """Under `auto`, the first trade shows that the ticks so far were no events."""
        old = self.tracker
        self._interrupt(old.head.now)
        self.tracker = Tracker(event_types("trades", self.members), self.settings)
        self.tracker.head.merged, self.tracker.head.late = old.head.merged, old.head.late
        self.tracker.head.filtered = old.event_count + len(self.held)
        self.held = []
        self._forget()

    # Fits

    def _try_first_fit(self) -> None:
        last = self.tracker.head.last
        if self.tracker.evict(last) - self.tracker.head.first >= self.settings.min_events:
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
        self.due = end
        if self._defer:
            self._defer(self)
            return
        self.tracker.elapse(end)
        if job := self.take_refit():
            job.run()
            self._reports += self.apply(job)

    def take_refit(self) -> Refit | None:
        """The fit that is due, unless there is none or its window holds too few events."""
        end, self.due = self.due, None
        if end is None:
            return None
        tracker = self.tracker
        stop = tracker.evict(end)
        window = tracker.window(end, stop, copy=self._defer is not None)
        if len(window.time) < self.settings.min_events or window.exposure <= 0:
            self.refits["skipped"] += 1
            return None
        checkup = self.monitor.checkup(tracker, window) if self.monitor else None
        self.in_flight = Refit(self.name, window, self.settings, self.fit, checkup)
        return self.in_flight

    def apply(self, job: Refit) -> list[Report]:
        """Swap in a finished fit, unless the stream has started over since it was taken."""
        if job is not self.in_flight:
            return []
        self.in_flight = None
        self.refits["ok" if job.result else "failed"] += 1
        if job.result is None:
            return []
        self._install(job.result)
        self.ratios.add(job.result)
        if self.monitor and job.checkup:
            self.monitor.adopt(job.checkup, self.tracker, job.result)
        if self.frozen:
            self.next_refit = self.due = None
            self.arm()
        report = snapshot(self, None)
        if self.monitor and report.forecasts and not self.frozen:
            rate = sum(job.result.events) / job.result.duration_seconds
            self.monitor.scoreboard.issue(self.tracker, report.time, rate, report.forecasts)
        return [report]

    def _install(self, fit: Fit, *, rebuild: bool = False) -> None:
        self.fit, self.shares = fit, endogenous_share(fit)
        rates = np.array([count / fit.duration_seconds for count in fit.events])
        self.tracker.install(fit.model, rates, rebuild=rebuild)

    # Counts

    def drops(self) -> dict[str, int]:
        """Ticks dropped, by reason."""
        head = self.tracker.head
        drops = {**self.dropped}
        for reason in ("late", "filtered", "unknown_side"):
            if count := getattr(head, reason):
                drops[reason] = drops.get(reason, 0) + count
        return drops
