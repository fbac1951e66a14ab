"""Figures as a reader would write them."""

from collections.abc import Sequence

import numpy as np

from tickhawk.engine.model import Model

_UNITS = ((172_800, 86_400, "days"), (7200, 3600, "h"), (120, 60, "min"), (1, 1, "s"))
_SMALL_UNITS = ((1e-3, 1e-3, "ms"), (1e-6, 1e-6, "µs"), (0, 1e-9, "ns"))


def duration(seconds: float) -> str:
    """
    >>> duration(0.00025), duration(90), duration(23_400)
    ('250 µs', '90 s', '6.5 h')
    """
    seconds = float(f"{seconds:.3g}") if seconds < 1 else seconds
    size, unit = next(unit[1:] for unit in _UNITS + _SMALL_UNITS if seconds >= unit[0])
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"


def instant(time: int) -> str:
    """
    >>> instant(1_340_285_400_017_459_617)
    '2012-06-21 13:30:00'
    """
    return str(np.datetime_as_string(np.datetime64(time, "ns"), "s")).replace("T", " ")


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "tick"), counted(1200, "tick")
    ('1 tick', '1,200 ticks')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def pauses(spans: Sequence[tuple[int, int]], most: int = 5) -> str:
    """The longest few of some spans (from, to], in order of time.

    >>> pauses([(0, 90 * 10**9), (10**12, 2 * 10**12)], most=1)
    '2 pauses, 18.2 min in all: 16.7 min from 1970-01-01 00:16:40 UTC, and 1 shorter'
    """
    longest = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:most])
    listed = ", ".join(f"{duration((b - a) / 1e9)} from {instant(a)}" for a, b in longest)
    total = f", {duration(sum(b - a for a, b in spans) / 1e9)} in all" if len(spans) > 1 else ""
    more = f", and {len(spans) - most:,} shorter" if len(spans) > most else ""
    return f"{counted(len(spans), 'pause')}{total}: {listed} UTC{more}"


def share(part: int, whole: int) -> str:
    """
    >>> share(1, 3), share(1, 10_000)
    ('33.3%', 'under 0.1%')
    """
    return f"{part / whole:.1%}" if 1000 * part >= whole else "under 0.1%"


def figure(value: float | None, digits: int = 2) -> str:
    """A dash for what is unknown."""
    return "–" if value is None or not np.isfinite(value) else f"{value:z,.{digits}f}"


def by_scale(model: Model) -> list[str]:
    """A sentence on the branching ratio at every other time scale, if the model has several.

    >>> by_scale(Model.of(baseline=1, decays=[100, 10, 1], weights=[0.1, 0.2, 0.3]))
    ['n from the time scales up to 10 ms is 0.10, up to 1 s 0.60.']
    """
    if (ratios := model.branching_ratio_by_scale) is None or len(ratios) == 1:
        return []
    lifetimes = 1 / model.decays if model.lags is None else model.lags[1:]
    pairs = [(duration(t), figure(n)) for t, n in zip(lifetimes, ratios, strict=True)][::-2][::-1]
    shown = [" is ".join(pairs[0]), *map(" ".join, pairs[1:])]
    return [f"n from the time scales up to {', up to '.join(shown)}."]
