"""Fits that take all the data as one window."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.errors import InputError
from tickhawk.engine.estimation.estimator import estimate
from tickhawk.engine.events.types import event_types, routes
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.assessment import assess, assessed
from tickhawk.engine.inference.guard import attempt
from tickhawk.engine.model.evaluation import in_sample_health
from tickhawk.engine.model.results import Fit
from tickhawk.engine.monitor.memory import NEVER
from tickhawk.engine.settings import Settings, or_defaults
from tickhawk.engine.ticks import Dropped, Item, Kind, Outage, TickBatch, not_an_item, warn_of_unit

LEAST_EVENTS = 3


def fit(ticks: TickBatch | Iterable[Item], settings: Settings | None = None) -> dict[str, Fit]:
    """One fit for each symbol or group, from its first event to its last, with no history before.

    Ticks may come in any order. A symbol with too few events to fit is left out, unless all are.

    >>> times = np.cumsum(np.random.default_rng(0).exponential(1e9, 2000)).astype(np.int64)
    >>> result = fit(TickBatch.of("POISSON", times), Settings(kernel="exp"))["POISSON"]
    >>> result.branching_ratio < 0.2
    True
    """
    settings = or_defaults(settings)
    found = windows(ticks, settings)
    for name, window in found.items():
        warn_of_unit(name, window.start)
    fits = {name: fit_window(window, settings) for name, window in found.items() if can_fit(window)}
    if not fits:
        most = max((len(window.time) for window in found.values()), default=0)
        raise InputError(
            f"nothing to fit: with events={settings.events!r}, no symbol has more than {most} "
            f"events, and a fit needs {LEAST_EVENTS} at more than one time"
        )
    return fits


def can_fit(window: Window) -> bool:
    return len(window.time) >= LEAST_EVENTS and window.exposure > 0


def fit_window(window: Window, settings: Settings) -> Fit:
    """The fit of one whole window, with its diagnostics if they are on."""
    result = estimate(window, settings)
    if not settings.diagnostics:
        return result
    result = assessed(result, attempt(assess, window, result, settings))
    return replace(result, health=attempt(in_sample_health, window, result.model))


@dataclass(slots=True)
class _Pile:
    """One stream's ticks so far, at 9 bytes each."""

    times: list[Ints] = field(default_factory=list)
    codes: list[Codes] = field(default_factory=list)
    outages: list[tuple[int, Outage]] = field(default_factory=list)
    """Each with the time of the newest tick before it."""
    newest: int = -NEVER
    trades: bool = False


def windows(ticks: TickBatch | Iterable[Item], settings: Settings) -> dict[str, Window]:
    """Each stream's events, sorted and with ties merged, by name."""
    routed = routes(settings)
    piles: dict[str, _Pile] = {}
    for item in [ticks] if isinstance(ticks, TickBatch) else ticks:
        if isinstance(item, Outage):
            symbols = piles if item.symbols is None else item.symbols
            for name in {routed.get(symbol, (symbol,))[0] for symbol in symbols} & piles.keys():
                piles[name].outages.append((piles[name].newest, item))
        elif not isinstance(item, TickBatch | Dropped):
            raise not_an_item(item)
        elif isinstance(item, TickBatch) and len(item):
            for part in item.by_symbol():
                symbol = part.symbols[0]
                if symbol in settings.groups:
                    raise InputError(f"group {symbol!r} has the name of a symbol in the data")
                name, shift = routed.get(symbol, (symbol, 0))
                _add(piles.setdefault(name, _Pile()), part, shift, name, settings)
    return {name: _window(piles.pop(name), name, settings) for name in sorted(piles)}


def _add(pile: _Pile, part: TickBatch, shift: int, name: str, settings: Settings) -> None:
    if settings.events == "auto" and not pile.trades and part.kind.min() == Kind.TRADE:
        pile.trades, pile.times, pile.codes = True, [], []
    choice = settings.events if settings.events != "auto" else "trades" if pile.trades else "all"
    table = event_types(choice, tuple(settings.groups.get(name, ()))).table
    places = (part.kind + shift) * 3 + part.side
    # bytes.translate looks up several times as fast as numpy's indexing.
    codes = np.frombuffer(places.tobytes().translate(table.tobytes().ljust(256)), np.int8)
    time = part.time
    if codes.min() < 0:
        time, codes = time[codes >= 0], codes[codes >= 0]
    if len(time):
        pile.times.append(time)
        pile.codes.append(codes.view(np.uint8))
        pile.newest = max(pile.newest, int(time[-1]))


def _window(pile: _Pile, name: str, settings: Settings) -> Window:
    choice = settings.events if settings.events != "auto" else "trades" if pile.trades else "all"
    types = event_types(choice, tuple(settings.groups.get(name, ()))).names
    if not pile.times:
        return Window(np.empty(0, np.int64), np.empty(0, np.uint8), types, 0, 0)
    time = pile.times[0] if len(pile.times) == 1 else np.concatenate(pile.times)
    type = np.concatenate(pile.codes)
    if not (time[1:] > time[:-1]).all():
        order = np.lexsort((type, time))
        time, type = time[order], type[order]
        new = np.append(True, (time[1:] != time[:-1]) | (type[1:] != type[:-1]))
        time, type = time[new], type[new]
    spans: list[list[int]] = []
    for newest, outage in pile.outages:
        after = time.searchsorted(newest, "right")
        if 0 < after < len(time):
            start = newest if outage.start is None else max(newest, outage.start)
            end = min(int(time[after]), NEVER if outage.end is None else outage.end)
            if start < end and spans and start < spans[-1][1]:
                spans[-1] = [min(spans[-1][0], start), max(spans[-1][1], end)]
            elif start < end:
                spans.append([start, end])
    outages = np.array(spans, np.int64).reshape(-1, 2)
    start, end = int(time[0]), int(time[-1])
    return Window(time, type, types, start, end, outages, half_life=settings.half_life)
