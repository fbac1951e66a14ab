"""The quality of the data, in plain sentences."""

from collections.abc import Iterator, Mapping

import numpy as np

from tickhawk.adapters.report.survey import Symbol
from tickhawk.adapters.words import counted, duration, instant, pauses, share
from tickhawk.engine.drops import DROP_REASONS
from tickhawk.engine.estimation.decays import resolution
from tickhawk.engine.events.book_counts import remarks
from tickhawk.engine.model.flags import FLAG_MEANINGS, Flag
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND

_MOST_PAUSES = 20


def fates(events: int, merged: int, dropped: Mapping[str, int]) -> Iterator[str]:
    """What became of the ticks."""
    ticks = events + merged + sum(dropped.values())
    yield f"{counted(ticks, 'tick')} gave {counted(events, 'event')}."
    if merged:
        yield (
            f"Merged: {counted(merged, 'tick')} ({share(merged, ticks)}) with the type and "
            "timestamp of another, or within --merge of it, as when one order sweeps the book."
        )
    for reason, count in sorted(dropped.items()):
        # A recording may hold a reason that this release does not know.
        why = DROP_REASONS[reason].meaning if reason in DROP_REASONS else "An unknown reason."
        amount = f"{counted(count, 'tick')} ({share(count, ticks)})"
        yield f"Left out: {amount} as {reason}: {why[0].lower()}{why[1:]}"


def timing(symbol: Symbol) -> Iterator[str]:
    """The clock, the silences and the types."""
    window = symbol.window
    if window.duration == 0:
        yield f"All events have one timestamp, {instant(window.start)} UTC."
        return
    yield (
        f"Events run from {instant(window.start)} to {instant(window.end)} UTC, "
        f"{duration(window.duration)} in all."
    )
    gaps = np.diff(window.time)
    longest = int(gaps.argmax())
    yield (
        f"Timestamps resolve {duration(resolution(window))}. The median gap between events is "
        f"{duration(float(np.median(gaps)) / SECOND)}, and the longest is "
        f"{duration(gaps[longest] / SECOND)}, from {instant(int(window.time[longest]))}."
    )
    if outages := int((~np.isin(window.outages, window.closed).all(axis=1)).sum()):
        lost = window.open_seconds - window.exposure
        yield f"{counted(outages, 'known outage')} took {duration(lost)}, which the fits leave out."
    if len(window.pauses):
        yield f"The whole-file fit leaves out {pauses(window.pauses.tolist(), _MOST_PAUSES)}."
    if window.strays:
        times = ", ".join(map(instant, window.strays))
        yield f"No fit uses the ticks stamped {times} UTC, far from all the others."
    if len(window.types) > 1:
        pairs = zip(window.types, window.counts.tolist(), strict=True)
        yield f"Events by type: {', '.join(f'{type} {count:,}' for type, count in pairs)}."


def warnings(symbol: Symbol, fit: Fit | None, settings: Settings) -> Iterator[str]:
    """The flags of the whole-file fit and of the rolling ones."""
    rolling = symbol.rolling
    for text in remarks(settings.events, symbol.last.events, symbol.last.book):
        yield f"{text[0].upper()}{text[1:]}."
    if fit is None:
        yield "There are too few events for any fit."
        return
    if not rolling.fits:
        yield (
            f"No rolling fit was made: one needs {settings.min_events:,} events (--min-events) "
            f"inside {duration(settings.window)} (--window)."
        )
    flag: Flag
    for flag, meaning in FLAG_MEANINGS.items():
        places = ["the whole-file fit"] if flag in fit.flags else []
        if count := rolling.flags[flag]:
            places.append(f"{count:,} of {counted(rolling.fits, 'rolling fit')}")
        if places:
            yield f"{meaning} Flagged in {' and in '.join(places)}."
