"""One pass over the ticks: the rolling replay, and each symbol's events for a whole-file fit."""

import logging
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from tickhawk.engine.errors import InputError
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.cautions import window_cautions
from tickhawk.engine.model.context.tables import ContextProfile
from tickhawk.engine.model.flags import Flag
from tickhawk.engine.model.results import (
    Assessment,
    Burst,
    RatioPoint,
    Report,
    Scores,
    Snapshot,
    Totals,
)
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.engine import Engine
from tickhawk.engine.ticks import Item

logger = logging.getLogger(__name__)


@dataclass(slots=True)
class Rolling:
    """What the rolling fits of one symbol said."""

    ratios: list[RatioPoint] = field(default_factory=list)
    """One for each refit time; empty of values where the symbol was warming up."""
    floors: list[float | None] = field(default_factory=list)
    """One for each of `ratios`."""
    fits: int = 0
    flags: Counter[Flag] = field(default_factory=Counter)
    bursts: list[Burst] = field(default_factory=list)

    @property
    def median(self) -> float | None:
        """Of the branching ratios."""
        known = [point.ratio for point in self.ratios if point.ratio is not None]
        return statistics.median(known) if known else None

    def add(self, report: Report) -> None:
        if isinstance(report, Burst):
            self.bursts.append(report)
        elif report.fit is None:
            self.ratios.append(RatioPoint(report.time, None, None, None, None))
            self.floors.append(None)
        else:
            self.ratios.append(RatioPoint.of(report.fit))
            self.floors.append((report.fit.assessment or Assessment()).branching_ratio_floor)
            self.fits += 1
            self.flags.update(report.flags)


@dataclass(frozen=True, slots=True)
class Symbol:
    """One symbol or group."""

    window: Window
    """All of its events."""
    last: Snapshot
    scores: Scores
    rolling: Rolling
    context: ContextProfile | None = None


@dataclass(frozen=True, slots=True)
class Survey:
    """What the ticks held."""

    settings: Settings
    totals: Totals
    symbols: Sequence[Symbol]
    """Those with events, busiest first."""


def survey(items: Iterable[Item], settings: Settings) -> Survey:
    """Read the items once, so that they may come from a pipe."""
    engine = Engine(settings)
    rolling: Mapping[str, Rolling] = defaultdict(Rolling)

    def note(reports: Sequence[Report]) -> None:
        for report in reports:
            rolling[report.symbol].add(report)

    def replayed() -> Iterator[Item]:
        for item in items:
            note(engine.feed(item))
            yield item
        note(engine.flush())

    found = windows(replayed(), settings)
    for caution in window_cautions(found, settings):
        logger.warning("%s", caution)
    symbols = [
        Symbol(
            window,
            engine.snapshot(name),
            engine.scores(name),
            rolling[name],
            engine.trace(name, 1e-6, 1).context if settings.context else None,
        )
        for name, window in found.items()
        if len(window.time)
    ]
    if not symbols:
        raise InputError(f"nothing to report: {_why_no_events(engine.totals, settings)}")
    symbols.sort(key=lambda symbol: -len(symbol.window.time))
    return Survey(settings, engine.totals, symbols)


def _why_no_events(totals: Totals, settings: Settings) -> str:
    if not totals.received:
        return "the input holds no ticks"
    drops = ", ".join(f"{count:,} {reason}" for reason, count in totals.dropped.items())
    return f"no tick is an event under --events {settings.events} ({drops})"
