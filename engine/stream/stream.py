"""One symbol or group through time: its ticks, bursts, outages and timestamps that jump."""

import logging
from collections.abc import Callable

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.events.pauses import FAR, MOST_STRAYS, warn_of_strays
from tickhawk.engine.events.rules import NO_SPANS, covered, union
from tickhawk.engine.events.translator import needs_translator
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Report
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream import given
from tickhawk.engine.stream import ingest as kernels
from tickhawk.engine.stream.clock import Verdict, is_astray
from tickhawk.engine.stream.readout import KERNEL_DROPS
from tickhawk.engine.stream.refitting import Refitting
from tickhawk.engine.stream.screen import Screen
from tickhawk.engine.stream.translation import Translation
from tickhawk.engine.ticks import NEVER, SECOND, Outage, TickBatch, warn_of_unit

logger = logging.getLogger(__name__)


class Stream(Refitting):
    """The kernels consume ordinary ticks; this class attends to each one that they hand back.

    With `defer`, a fit that falls due is announced through it and waits for `take_refit`.
    Otherwise it runs at once, and applies from its own event time.
    """

    def __init__(
        self,
        name: str,
        settings: Settings,
        defer: Callable[["Stream"], None] | None = None,
        model: Model | None = None,
    ) -> None:
        super().__init__(name, settings)
        self._defer, self._given = defer, model
        self._reports: list[Report] = []
        self.former_events = 0
        """Live, ticks that were events until a first trade came, and are since filtered."""
        needed = settings.merge or self.tracker.closures.schedule.excludes
        self.screen = Screen(self) if needed else None
        self.translation = Translation(self.tracker) if needs_translator(settings) else None
        self.direct = not (self.members or self.screen or self.translation)
        """Whether a single tick may go straight to the kernels."""
        context = self.tracker.context
        if context and model and model.context and given.suits(model, self.tracker.types.names):
            context.start_from(model.context)
        self._forget()

    def translate(self) -> Translation:
        """From here on, ticks pass through a translator."""
        self.translation, self.direct = self.translation or Translation(self.tracker), False
        return self.translation

    def take(
        self, batch: TickBatch, kind: Codes, rows: Ints | None = None
    ) -> list[tuple[int, Report]]:
        """`ingest` a batch, or some `rows` of it; `kind` is theirs, as the table numbers it."""
        if self.translation or (batch.bid is not None and needs_translator(self.settings, batch)):
            return self.translate().take(self, batch if rows is None else batch[rows], kind)
        if rows is None:
            return self.ingest(batch.time, kind, batch.side)
        return self.ingest(batch.time[rows], kind, batch.side[rows])

    def ingest(self, time: Ints, kind: Codes, side: Codes) -> list[tuple[int, Report]]:
        """Take ticks in order of arrival. Each report comes with the row that set it off."""
        if self.screen:
            return self.screen.ingest(time, kind, side)
        return self.admit(time, kind, side)

    def admit(self, time: Ints, kind: Codes, side: Codes) -> list[tuple[int, Report]]:
        """`ingest`, for ticks that need no screen or have passed it."""
        reports: list[tuple[int, Report]] = []
        position = 0
        while True:
            tracker, ticks = self.tracker, (time, kind, side)
            reason, position = kernels.ingest(tracker.memory, ticks, position, tracker.factors)
            if self.monitor and self.monitor.prices:
                self.monitor.prices.follow(tracker)
            if reason == kernels.DONE:
                return reports
            row = position
            if reason == kernels.ENOUGH:
                row -= 1
                self._try_first_fit()
            elif reason == kernels.ATTEND:
                position += self._attend(int(time[row]), int(kind[row]) * 3 + int(side[row]))
            elif reason == kernels.BEHIND:
                row -= 1
                self._judge_late_run()
            elif reason == kernels.FULL:
                self._make_room()
            elif reason == kernels.SWITCH:
                self._reports = self.switch_to_trades()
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
        elif reason == kernels.BURST:
            self._turn_burst()
        elif reason == kernels.BEHIND:
            self._judge_late_run()
        else:
            kind, side = np.array(divmod(code, 3), np.uint8).reshape(2, 1)
            return [report for _, report in self.admit(np.array((when,)), kind, side)]
        return self._take_reports()

    def note_outage(self, outage: Outage) -> list[Report]:
        """Open an outage, or widen the one that is open."""
        reports = self.translation.settle(self, forget=True) if self.translation else []
        self.clock.open_outage(self.tracker.head, outage)
        self.arm()
        return reports + self._take_reports()

    def flush(self) -> list[Report]:
        """No more ticks will come: accept the held ones, and run the fit that is due."""
        reports = self.translation.settle(self) if self.translation else []
        when = self.clock.held_time
        if self.clock.held and when - self.tracker.head.last > FAR and self._is_pause(when):
            warn_of_strays(self.name, [when])
            self._drop_held()
        self._release_held()
        if self.in_flight is None:
            self._refit()
        return reports + self._take_reports()

    # Bursts

    def _turn_burst(self) -> int:
        """Report the start or end that the kernels stopped at; give its event's window row."""
        assert self.monitor, "the kernels watch only for a monitor"
        head = self.tracker.head
        event = head.stop - head.unwatched - 1
        self._reports.append(self.monitor.turn(self.tracker, event))
        return event

    def _row_of(self, event: int, time: Ints, kind: Codes, side: Codes, position: int) -> int:
        """The tick that became the window's row `event`; it is in the block before `position`."""
        tracker, first = self.tracker, max(position - kernels.BLOCK, 0)
        rows = first + np.flatnonzero(time[first:position] == tracker.time[event])
        types = tracker.types.table[kind[rows] * 3 + side[rows]]
        return int(rows[(types == tracker.type[event]).argmax()])

    def _interrupt(self, when: int) -> None:
        if self.monitor:
            self._reports += self.monitor.interrupt(self.tracker, when)

    # Time

    def _attend(self, when: int, code: int) -> bool:
        """Prepare for an event that passes a deadline. True if it was consumed here."""
        head = self.tracker.head
        verdict = self.clock.judge(head, when, head.table[code])
        if verdict is Verdict.ORDINARY:
            self._pass_time(when)
        elif verdict is Verdict.FIRST:
            warn_of_unit(self.name, when)
            self._begin(when)
            self._open_span(when)
            self._install_given(when)
        elif verdict is Verdict.CONFIRMS:
            self._release_held()
        elif verdict is Verdict.REFUTES:
            self._drop_held()
        elif verdict is Verdict.BEHIND:
            self._judge_late_run()
        return verdict in (Verdict.TAKEN, Verdict.BEHIND)

    def _drop_held(self) -> None:
        if held := self.clock.release(self.tracker.head):
            self.dropped["future"] += len(held)
            if self.screen:
                self.screen.retract(self.clock.held_time - 1)
            self.clock.catch_up(self.tracker.head)
            self.arm()

    def _begin(self, when: int) -> None:
        self.clock.begun = True
        self.tracker.begin(when)
        self.arm()

    def _open_span(self, when: int) -> None:
        """Under `since` the window starts there, if the first event is near enough to it."""
        tracker, since = self.tracker, self.settings.since
        if since is None:
            return
        closed = tracker.closures.between(since, when)
        if when - since - covered(closed, since, when) <= tracker.head.length:
            tracker.head.start, tracker.head.has_history = since, int(tracker.history.any())
        else:
            tracker.history[:] = 0.0

    def _release_held(self) -> None:
        head, when = self.tracker.head, self.clock.held_time
        if not (held := self.clock.release(head)):
            return
        later_outage = self.clock.later_outage
        if self._outlasts_window(when):
            first_few = self.tracker.event_count <= MOST_STRAYS
            if first_few and when - head.last > FAR and self.tracker.closures.finds:
                warn_of_strays(self.name, self.tracker.time[self.tracker.rows].tolist())
            self._interrupt(head.now)
            self.tracker.landmarks.note(self.tracker.time[self.tracker.rows])
            self._forget()
            self._begin(when)
            self._install_given(when)
        else:
            self._pass_time(when)
            head.last, head.mask = when, 0
        reports = self._take_reports()
        for event in held:
            reports += self.finish_tick(kernels.ATTEND, when, list(head.table).index(event))
        self._reports, self.clock.later_outage = reports, later_outage
        self.clock.catch_up(head)
        self.arm()

    def _pass_time(self, when: int) -> None:
        """Go through the outage, the closures and the refits that lie before an event at `when`."""
        tracker, head = self.tracker, self.tracker.head
        missing, closed = self.clock.missing(when), NO_SPANS
        if when - head.last > head.quiet and when != head.cleared:
            closed, head.cleared = tracker.closures.schedule.closed(head.last, when), when
            if self._is_pause(when):
                # The window is cut first, so that the pause brings back nothing that had left it.
                tracker.evict(head.last, remember=not self.frozen)
                closed = np.array([(head.last, when)])
                tracker.closures.pauses = np.vstack([tracker.closures.pauses, closed])
        if len(closed):
            if missing:
                tracker.outages = np.vstack([tracker.outages, missing])
                closed = union(closed, tracker.outages[-1:])
            for start, end in closed.tolist():
                self._pass_unobserved(start, end, when, refit=False)
        elif missing:
            self._pass_unobserved(*missing, when, refit=True)
            tracker.outages = np.vstack([tracker.outages, missing])
        self.clock.outage = None
        self._refit_before(when)
        self.arm()

    def _pass_unobserved(self, start: int, end: int, when: int, *, refit: bool) -> None:
        """With `refit`, one stands for all that fall between the two; else the last fit stands."""
        tracker = self.tracker
        self._refit_before(start)
        tracker.elapse(start)
        if self.monitor and tracker.head.bursting:
            silence = sum(tracker.read(when)[2])
            if not (refit and self.monitor.surprise(tracker, when, silence)[1]):
                self._reports += self.monitor.end_burst(tracker, start)
        tracker.elapse(end, observed=False)
        if self.next_refit is not None and self.next_refit < end:
            periods = (end - 1 - self.next_refit) // self.period + (not refit)
            self.next_refit += periods * self.period

    def _judge_late_run(self) -> None:
        tracker, head = self.tracker, self.tracker.head
        if is_astray(
            head, tracker.landmarks.has_seen(head.behind_ended, tracker.time[tracker.rows])
        ):
            self._drop_held()
            self._rewind(head.behind_last)
            # The run's ticks were real, and are lost.
            self.clock.open_outage(head, Outage())
            self.arm()

    def _rewind(self, when: int) -> None:
        """Ticks keep arriving from before the newest events: one or the other clock is wrong."""
        tracker, head = self.tracker, self.tracker.head
        ahead = (head.last - when) / SECOND
        limit = when + head.lateness
        all_ahead = head.first == head.stop or tracker.time[head.first] > limit
        text = "%r: took back events stamped %.3g s ahead of the feed, whose ticks came as late%s"
        logger.warning(text, self.name, ahead, "; it warms up anew" if all_ahead else "")
        self._interrupt(when)
        tracker.landmarks.retract(limit)
        self.ratios.retract(limit)
        if self.screen:
            self.screen.retract(limit)
        if all_ahead:
            self._forget()
            return
        tracker.retract(limit)
        if self.monitor and self.monitor.prices:
            self.monitor.prices.interrupt(head.last)
        self.due = self.in_flight = self.clock.outage = None
        if self.next_refit is not None:
            self.next_refit -= (self.next_refit - head.last) // self.period * self.period
        if self.fit:
            self.install(self.fit, rebuild=True)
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

    def switch_to_trades(self) -> list[Report]:
        """Under `auto`, a first trade has come."""
        old = self.tracker
        self.former_events = old.event_count if self._defer else 0
        if self.fit or self.former_events:
            text = (
                "%r: a first trade came, so under --events auto only trades count from here, and "
                "it warms up anew; --events all or trades would avoid this"
            )
            logger.warning(text, self.name)
        self._interrupt(old.head.now)
        self.tracker = Tracker(old.types.after_a_trade(), self.settings)
        self.tracker.expect(old.marks)
        for count in ("merged", *KERNEL_DROPS):
            setattr(self.tracker.head, count, getattr(old.head, count))
        if self.screen:
            self.screen.retract(-NEVER)
        self.tracker.head.filtered = old.event_count + len(self.clock.held)
        self._forget()
        return self._take_reports()
