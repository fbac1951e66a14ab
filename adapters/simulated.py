"""The demo's market: simulated order books whose true branching ratio is known."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator, Mapping

import numpy as np

from tickhawk.adapters.simulated_book import SimulatedBook
from tickhawk.engine import Engine, Model, Settings, TickBatch, simulate
from tickhawk.engine.events.types import event_types
from tickhawk.engine.live import Command, FeedStatus
from tickhawk.engine.ticks import SECOND

_DECAY = 200.0

SETTINGS = Settings(
    events="book", kernel="exp", decays=(_DECAY,), window=15.0, refit=1.0, context=True
)
"""The true kernel and decay, and a window short enough to watch the estimate move."""

BUSY, NEWS, THIN = "SIM-BUSY", "SIM-NEWS", "SIM-THIN"
RATES: Mapping[str, float] = {BUSY: 250.0, NEWS: 80.0, THIN: 40.0}
"""Mean events a second."""

_LEVELS = (0.4, 0.8, 0.55, 0.7)
_LEVEL_SECONDS, _FIRST_SHIFT = 30, 5
_NEWS_EVERY, _FIRST_NEWS, _NEWS_SECONDS, _NEWS_FACTOR = 45, 3, 2, 5.0

_TYPES = event_types("book").names
_SHARES = np.array([0.08, 0.08, 0.22, 0.22, 0.2, 0.2])
# Trades follow trades of their side and draw quotes after them; adds and cancels feed each other.
_PATTERN = np.array(
    [
        [0.65, 0.05, 0.06, 0.00, 0.00, 0.03],
        [0.05, 0.65, 0.00, 0.06, 0.03, 0.00],
        [0.60, 0.15, 0.40, 0.00, 0.30, 0.06],
        [0.15, 0.60, 0.00, 0.40, 0.06, 0.30],
        [0.00, 0.50, 0.25, 0.05, 0.45, 0.00],
        [0.50, 0.00, 0.05, 0.25, 0.00, 0.45],
    ]
)

_PAST_SECONDS, _STRIDE_SECONDS = 60, 2
_PAUSE_SECONDS = 0.05


def branching_ratio(seconds: float) -> float:
    """The truth for every symbol, so many seconds after the start."""
    return _LEVELS[(math.floor((seconds - _FIRST_SHIFT) / _LEVEL_SECONDS) + 1) % len(_LEVELS)]


def model_at(symbol: str, second: int) -> Model:
    """The model that draws one second. Whatever the ratio, the mean rate stays, news aside."""
    ratio, rates = branching_ratio(second), RATES[symbol] * _SHARES
    # With the mean rates as its leading eigenvector, the matrix has `ratio` as its radius.
    matrix = ratio * _PATTERN * (rates / (_PATTERN @ rates))[:, None]
    baseline = (1 - ratio) * rates
    if symbol == NEWS and (second - _FIRST_NEWS) % _NEWS_EVERY < _NEWS_SECONDS:
        baseline *= _NEWS_FACTOR
    return Model(_TYPES, baseline, np.array([_DECAY]), matrix[:, :, None])


class SimulatedMarket:
    """A `Source` on the wall clock. It races through the past minute first, to start warm."""

    name = "simulated"
    lossless = True

    def __init__(self, seed: int | None = None) -> None:
        self._random = np.random.default_rng(seed)
        self._origin = time.time_ns()

    def truth(self, when: int) -> float:
        """The true branching ratio at an event time."""
        return branching_ratio((when - self._origin) / SECOND)

    def seconds(self, first: int) -> Iterator[TickBatch]:
        """The ticks of each second in turn, without end. They do not depend on the pace."""
        states = dict.fromkeys(RATES)
        books = {symbol: SimulatedBook(*self._random.spawn(1)) for symbol in RATES}
        second = first
        while True:
            batches = []
            for symbol in RATES:
                run = simulate(model_at(symbol, second), 1, seed=self._random, state=states[symbol])
                states[symbol] = run.state
                events = run.ticks(symbol, self._origin + second * SECOND)
                batches.append(books[symbol].fill(events))
            ticks = TickBatch.concatenate(batches)
            yield ticks[np.argsort(ticks.time, kind="stable")]
            second += 1

    async def __aiter__(self) -> AsyncIterator[TickBatch | FeedStatus | Command]:
        # The clock starts once the sampler is compiled.
        await asyncio.to_thread(simulate, model_at(THIN, 0), 1, seed=0)
        self._origin, began = time.time_ns(), time.monotonic_ns()
        reached = self._origin - _PAST_SECONDS * SECOND
        yield FeedStatus(up=True)
        for ticks in self.seconds(-_PAST_SECONDS - round(SETTINGS.window)):
            while len(ticks):
                if due := int(ticks.time.searchsorted(reached, "right")):
                    yield ticks[:due]
                    ticks = ticks[due:]
                    continue
                now = self._origin + time.monotonic_ns() - began
                reached = min(reached + _STRIDE_SECONDS * SECOND, now)
                if reached < now:
                    yield _refit_at_once
                await asyncio.sleep(_PAUSE_SECONDS if reached == now else _PAUSE_SECONDS / 5)


def _refit_at_once(engine: Engine) -> None:
    """The service puts refits off while ticks pour in, which would leave the past without any."""
    for job in engine.due():
        job.run()
        engine.apply(job)
