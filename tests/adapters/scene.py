"""An engine that stands still on the demo's ticks, to be scraped and looked at."""

import asyncio
import contextlib
import functools
import itertools
import threading
from dataclasses import replace

from tickhawk.adapters import simulated
from tickhawk.adapters.server import serve
from tickhawk.engine import Engine
from tickhawk.engine.live.protocols import Overview

ODD_NAMES = (
    '"} 1\n# EOF\ntickhawk_injected{a="\\',
    '<img src=x onerror="window.injected=1"></script>',
    "Börse 株/€ &amp; %s {0} #?=+",
    "tab\tnull\0return\r",
)


class Scene:
    """An `Observable`. Tests change `feeds` and `engine` as they please."""

    def __init__(self, engine):
        self.engine = engine
        self.feeds = {"mqtt://broker/ticks/#": True}

    @property
    def symbols(self):
        return self.engine.symbols

    @property
    def ready(self):
        return all(self.feeds.values())

    def snapshot(self, symbol):
        return self.engine.snapshot(symbol)

    def overview(self, *, snapshots=True):
        taken = [self.snapshot(symbol) for symbol in self.symbols] if snapshots else []
        totals, feeds = self.engine.totals, dict(self.feeds)
        return Overview(taken, totals, feeds, self.ready, 1.5, 7, {"outage": 2})

    def trace(self, symbol, seconds, points):
        return self.engine.trace(symbol, seconds, points)


@functools.cache
def market_scene():
    """40 seconds of the demo, with a burst; and the market. Shared, so leave it as it is."""
    market = simulated.SimulatedMarket(seed=1)
    engine = Engine(replace(simulated.SETTINGS, refit=3.0))
    for ticks in itertools.islice(market.seconds(-30), 40):
        engine.feed(ticks)
    return Scene(engine), market


def warming_scene(*names):
    """Symbols with three trades each, so with no fit."""
    engine = Engine()
    for name in names:
        engine.update(name, [1_700_000_000_000_000_000 + 10**9 * second for second in range(3)])
    return Scene(engine)


@contextlib.contextmanager
def serving(observable, port=0, **options):
    """The server on a loop in another thread; gives its `host:port`."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    stack = contextlib.AsyncExitStack()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)

    try:
        host, port = run(stack.enter_async_context(serve(observable, port=port, **options)))
        yield f"{host}:{port}"
    finally:
        run(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
