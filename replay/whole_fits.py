"""From a reader to the windows of `fit`, with a word on every tick that is in none of them."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeAlias

from tickhawk.adapters.words import counted, instant
from tickhawk.engine.errors import InputError
from tickhawk.engine.events.pauses import warn_of_strays
from tickhawk.engine.events.schedule import Schedule
from tickhawk.engine.events.types import UNKNOWN_SIDE, event_types
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.cautions import window_cautions
from tickhawk.engine.inference.fitting import LEAST_EVENTS, can_fit
from tickhawk.engine.model.display import listed, reasons
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import Dropped, Item, Side, TickBatch
from tickhawk.replay.cautions import IN_HOURS, no_side
from tickhawk.replay.driver import settle_events
from tickhawk.replay.origin import Doubt
from tickhawk.replay.reader import Reader

Tell: TypeAlias = Callable[[str], object]
"""Takes a sentence for the user; a `Doubt` is a warning."""


def read_windows(
    reader: Reader, settings: Settings, tell: Tell, advance: Callable[[], object] = lambda: None
) -> dict[str, Window]:
    """Each symbol's events. The result has no place for the other ticks, so they are told of."""
    lacks_side = event_types(settings.events).table == UNKNOWN_SIDE
    ticks, sideless, dropped = 0, 0, Counter[str]()
    schedule, outside, newest = Schedule(settings), Counter[str](), 0

    def items() -> Iterator[Item]:
        nonlocal ticks, sideless, newest
        for item in reader:
            if isinstance(item, TickBatch):
                inside, newest = item, int(item.time.max(initial=newest))
                if schedule.excludes:
                    shut, beyond = (
                        schedule.outside_session(item.time),
                        schedule.outside_span(item.time),
                    )
                    outside["outside_session"] += int((shut & ~beyond).sum())
                    outside["outside_span"] += int(beyond.sum())
                    inside = item[~(shut | beyond)]
                ticks += len(inside)
                if lacks_side.any():
                    sideless += int(lacks_side[inside.kind * len(Side) + inside.side].sum())
            elif isinstance(item, Dropped):
                dropped[item.reason] += item.count
            advance()
            yield item

    found = windows(items(), settle_events(settings, reader))
    if dropped:
        tell(f"dropped while reading: {reasons(dropped)}")
    if +outside and not ticks:
        raise InputError(
            f"nothing to fit: no tick {IN_HOURS}; the last is at {instant(newest)} UTC"
        )
    if +outside:
        tell(f"excluded: {reasons(+outside)}")
    for name, window in found.items():
        warn_of_strays(name, window.strays)
        ticks -= len(window.strays)
    for caution in window_cautions(found, settings):
        tell(Doubt(caution))
    sideless -= sum(window.book.inferred_sides for window in found.values() if window.book)
    if sideless > 0:
        tell(Doubt(no_side(sideless)))
    if (ticks := ticks - sideless) > (events := sum(len(one.time) for one in found.values())):
        joined = "are merged into" if settings.merge else "share a timestamp with"
        made = f"{counted(ticks, 'tick')} make {counted(events, 'event')}"
        tell(f"{made}; the rest {joined} an event, or --events leaves them out")
    return found


def fittable(windows: dict[str, Window], settings: Settings, tell: Tell) -> dict[str, Window]:
    """Those that hold enough for a fit; at least one."""
    kept = {symbol: window for symbol, window in windows.items() if can_fit(window)}
    need = f"a fit needs {LEAST_EVENTS} events"
    left = [window for symbol, window in windows.items() if symbol not in kept]
    if any(len(window.time) >= LEAST_EVENTS for window in left):
        need += ", and time between them that is no outage"
    if not kept:
        most = max((len(window.time) for window in left), default=0)
        raise InputError(
            f"nothing to fit with --events {settings.events}: {need}; "
            f"the busiest symbol has {most:,}"
        )
    if left:
        tell(Doubt(f"left out {listed(sorted(windows.keys() - kept.keys()))}: {need}"))
    return kept
