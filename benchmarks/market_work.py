"""What `benchmarks.market` times. It runs under both versions.

A few symbols with full windows go through ten minutes of ticks as fast as they can, with every
refit made. That is one whole cycle of the costly diagnostics. The symbols that would fill real time
follow in proportion. Decoding, checkpoints and scrapes are left out; `sizing.py` has them.
"""

import asyncio
import gc
import itertools
import json
import time
import tracemalloc
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

import numpy as np

from tickhawk.engine import Engine, Model, Settings, TickBatch, simulate
from tickhawk.engine.live import Service
from tickhawk.replay.driver import Replay

SETTINGS = Settings(events="book")
SYMBOLS, PATHS, RATE = 24, 3, 10
FILLING, TIMED, PERIOD = 2105, 600, 30
"""Seconds. The first fit comes after about 20, so refits fall due in the middle of a period."""

_SECOND = 10**9
_START = 1_723_161_600 * _SECOND
_TYPES = ("buy", "sell", "add_bid", "add_ask", "cancel_bid", "cancel_ask")


class Market:
    """Symbols with a branching ratio of 0.6 over two time scales; several share each path."""

    def __init__(self) -> None:
        mix = (np.eye(6) + 1 / 6) / 2
        weights = np.stack([0.3 * mix] * 2, axis=-1)
        baseline, decays = np.full(6, 0.4 * RATE / 6), (30 * RATE, RATE)
        model = Model.of(baseline=baseline, decays=decays, weights=weights, types=_TYPES)
        self.states, self.ticks = {}, {}
        for path in range(PATHS):
            run, engine = simulate(model, FILLING + TIMED, seed=path), Engine(SETTINGS)
            ticks = run.ticks("S", _START)
            cut = int(ticks.time.searchsorted(_START + FILLING * _SECOND))
            engine.feed(ticks[:cut])
            for name in (f"S{number}" for number in range(path, SYMBOLS, PATHS)):
                self.states[name], self.ticks[name] = (
                    engine.save("S"),
                    run.ticks(name, _START)[cut:],
                )

    def engine(self, *, deferred: bool) -> Engine:
        engine = Engine(SETTINGS, deferred=deferred)
        for name, state in self.states.items():
            engine.load(name, state)
        return engine


def refits(engine: Engine) -> int:
    return sum(engine.totals.refits.values())


class Feed:
    """A message for each symbol and second. After each period it waits for that period's refits."""

    name, lossless = "market", True

    def __init__(self, market: Market, engine: Engine) -> None:
        edges = _START + (FILLING + np.arange(TIMED + 1)) * _SECOND
        columns = [
            [ticks[a:b] for a, b in itertools.pairwise(ticks.time.searchsorted(edges))]
            for ticks in market.ticks.values()
        ]
        self._seconds, self._engine = list(zip(*columns, strict=True)), engine
        self.stop_clock = stopwatch()

    async def __aiter__(self) -> AsyncIterator[TickBatch]:
        self.stop_clock = stopwatch()
        for second, messages in enumerate(self._seconds, 1):
            for message in filter(len, messages):
                yield message
            while second % PERIOD == 0 and refits(self._engine) < SYMBOLS * second // PERIOD:
                await asyncio.sleep(0.002)


def stopwatch() -> Callable[[], tuple[float, float]]:
    """Stopped, it gives the symbols in real time, and the cores that were busy."""
    wall, cpu = time.perf_counter(), time.process_time()

    def stop() -> tuple[float, float]:
        seconds = time.perf_counter() - wall
        return SYMBOLS * TIMED / seconds, (time.process_time() - cpu) / seconds

    return stop


def live(market: Market) -> tuple[float, float]:
    feed = Feed(market, engine := market.engine(deferred=True))
    asyncio.run(asyncio.wait_for(Service(engine, [feed]).run(), 120))
    return _checked(feed.stop_clock(), engine)


class Recording:
    progress = None

    def __init__(self, market: Market) -> None:
        ticks = TickBatch.concatenate(list(market.ticks.values()))
        self._ticks = ticks[np.argsort(ticks.time, kind="stable")]

    def __iter__(self) -> Iterator[TickBatch]:
        yield self._ticks


def replay(market: Market) -> tuple[float, float]:
    run, stop_clock = Replay(Recording(market), market.engine(deferred=False)), stopwatch()
    for _ in run:
        pass
    return _checked(stop_clock(), run.engine)


def _checked(figures: tuple[float, float], engine: Engine) -> tuple[float, float]:
    if engine.totals.refits != {"ok": SYMBOLS * TIMED // PERIOD}:
        raise SystemExit(f"some refits were put off or failed: {engine.totals.refits}")
    return figures


def kept_bytes(settings: Settings, state: dict[str, Any], ticks: TickBatch, symbols: int) -> float:
    """For each of so many streams, that start from a saved one and then refit a few times."""

    def grown(count: int) -> Engine:
        engine = Engine(settings)
        for name in (f"S{number}" for number in range(count)):
            engine.load(name, state)
            engine.feed(TickBatch.of(name, ticks.time, kind=ticks.kind, side=ticks.side))
        return engine

    grown(1)  # Kernels and tables are loaded once, and are no part of a stream.
    tracemalloc.start()
    engine = grown(symbols)
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0] / len(engine.symbols)
    tracemalloc.stop()
    return kept


def memory(market: Market) -> tuple[float, float]:
    """Of a six-type stream, and of each of 1,000 one-type streams at half that rate."""
    ticks = simulate(Model.of(baseline=0.2 * RATE, decays=5, weights=0.6), 2200, seed=0).ticks("S")
    (engine := Engine()).feed(ticks[:-500])
    one = kept_bytes(Settings(), engine.save("S"), ticks[-500:], 1000)
    return kept_bytes(SETTINGS, market.states["S0"], market.ticks["S0"], 10), one


if __name__ == "__main__":
    market = Market()
    print(json.dumps({"live": live(market), "replayed": replay(market), "memory": memory(market)}))
