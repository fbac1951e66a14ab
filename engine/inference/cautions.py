"""What a whole file's events lack, which its fit alone would not show."""

from collections.abc import Iterator, Mapping

import numpy as np

from tickhawk.engine.events.book_counts import book_cautions
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.display import listed, moment
from tickhawk.engine.settings import Settings

_LEAST_SHARE = 0.1
"""Of all events, in the stretch that lacks a type."""
_LEAST_MISSING = 200
"""The events of that type that its share of the rest would put there. Clustering explains fewer."""


def window_cautions(found: Mapping[str, Window], settings: Settings) -> Iterator[str]:
    """What the windows' source lacks for these settings, and what was guessed."""
    yield from book_cautions(
        settings.events, {name: (w.counts.tolist(), w.book) for name, w in found.items()}
    )
    yield from _partial_types(found)


def _partial_types(found: Mapping[str, Window]) -> Iterator[str]:
    """Types that start late or end early, as when one of two files does."""
    for step, side, option in ((1, "before", "--from"), (-1, "after", "--until")):
        gaps = {name: gap for name, window in found.items() if (gap := _lacking(window, step))}
        if gaps:
            (name, lacking), *others = gaps.items()
            window, row = found[name], min(lacking.values())
            yield (
                f"{name}{f' and {len(others):,} more' * bool(others)}: no {listed(list(lacking))} "
                f"{side} {moment(int(window.time[::step][row]))}, unlike {row:,} other events; "
                f"if the sources cover different hours, the results are wrong, so use {option}"
            )


def _lacking(window: Window, step: int) -> dict[str, int]:
    """Counted from one end: how many events come before the first of each type that is late."""
    type, total = window.type[::step], len(window.type)
    head = np.bincount(type[: int(_LEAST_SHARE * total)], minlength=len(window.types))
    counts, late = window.counts, {}
    for code in np.flatnonzero((head == 0) & (counts > 0)):
        row = int((type == code).argmax())
        if min(counts[code], row * counts[code] / (total - row)) >= _LEAST_MISSING:
            late[window.types[code]] = row
    return late
