"""What a reader of the results of `replay` and `fit` alone might miss."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tickhawk.adapters.words import counted, duration, instant
from tickhawk.engine.events.book_counts import book_cautions
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.display import listed, reasons
from tickhawk.engine.model.results import Fit, Snapshot
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND

IN_HOURS = "lies inside --session, --from and --until; check them, and --timezone"

_SILENT_SHARE = 0.1
_SILENT_MEAN_GAPS = 50


def replay_cautions(
    lasts: Sequence[Snapshot], unowned: Mapping[str, int], settings: Settings
) -> Iterator[str]:
    """From each symbol's last snapshot, and the drops that belong to none."""
    if unowned:
        yield f"dropped ticks that belong to no symbol shown: {reasons(unowned)}"
    if sideless := sum(last.dropped.get("unknown_side", 0) for last in lasts):
        yield no_side(sideless)
    if not lasts:
        yield "the input holds no events" if unowned else "the input holds no ticks"
    elif not any(sum(last.events) for last in lasts) and any(map(_is_outside, lasts)):
        yield f"no event {IN_HOURS}"
    elif not (
        sideless or settings.events in ("book", "price") or any(sum(last.events) for last in lasts)
    ):
        yield "no tick is an event under this choice of --events; --events all takes every tick"
    yield from book_cautions(settings.events, {one.symbol: (one.events, one.book) for one in lasts})
    if cold := [last for last in lasts if last.refits and not last.fit]:
        yield (
            f"no fit is in force at the end for {listed([last.symbol for last in cold])}, as a "
            f"silence or a wrong timestamp emptied the window; {cold[0].symbol} ends with "
            f"{counted(cold[0].window_events, 'event')} at "
            f"{instant(cold[0].last_event_time or 0)} UTC"
        )
    yield from _idle_members({last.symbol: last for last in lasts}, settings)


def fit_cautions(
    windows: Mapping[str, Window], fits: Mapping[str, Fit], settings: Settings
) -> Iterator[str]:
    """From the windows that were fitted, and their fits."""
    silences = {name: found for name in fits if (found := _long_silence(windows[name]))}
    if silences:
        name, (start, length) = next(iter(silences.items()))
        yield (
            f"a long silence counts as a quiet market for {listed(list(silences))}: {name} has "
            f"no event for {duration(length / SECOND)} from {instant(start)} UTC; if the market "
            "was shut or a timestamp is wrong, that inflates the branching ratio, so use "
            + ("--pauses auto, " if settings.pauses == "off" else "")
            + "--session, --from or --until"
        )
    yield from _idle_members(fits, settings)


def no_side(ticks: int) -> str:
    return f"{ticks:,} ticks have no side and were dropped; --events trades needs none"


def _is_outside(last: Snapshot) -> bool:
    return "outside_session" in last.dropped or "outside_span" in last.dropped


def _long_silence(window: Window) -> tuple[int, int] | None:
    """The start and the length, in ns, of a gap that neither an outage nor clustering explains."""
    gaps = np.diff(window.observed(window.time)) * SECOND
    longest = int(gaps.argmax())
    if gaps[longest] < max(_SILENT_SHARE * gaps.sum(), _SILENT_MEAN_GAPS * gaps.mean()):
        return None
    return int(window.time[longest]), int(gaps[longest])


def _idle_members(results: Mapping[str, Fit | Snapshot], settings: Settings) -> Iterator[str]:
    """A misspelt member of a group would only make an empty type, or no group at all."""
    for group, members in settings.groups.items():
        events = results[group].events if group in results else (0,) * len(members)
        counts = np.reshape(events, (len(members), -1)).sum(axis=1)
        if idle := [member for member, count in zip(members, counts, strict=True) if not count]:
            yield f"--group {group}: the result holds no events of {listed(idle)}"
