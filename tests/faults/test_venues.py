"""Venues that refuse subscriptions, in the words and the ways that the real ones do."""

import asyncio
import contextlib
import itertools
import json
from collections import Counter

import pytest
from websockets.exceptions import ConnectionClosed

from tests.adapters.venues.exchange import exchange, plays, quote, send, source, trade
from tests.engine.live.running import Collector, flow, new_service, running, until
from tickhawk.adapters.venues import source as source_module
from tickhawk.engine import Settings, Snapshot
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import FeedStatus
from tickhawk.engine.ticks import Outage, TickBatch

NAMELESS = "Invalid product ID provided"
UNLISTED = {
    "bybit": "error:handler not found,topic:publicTrade.{}",
    "coinbase": "{} is delisted",
    "kraken": "Currency pair not supported {}",
    "okx": "Wrong URL or channel:trades,instId:{} doesn't exist.",
}


class Market:
    """A venue on which each subscribed symbol trades every 10 ms, but for those in `dead`."""

    def __init__(self, venue, dead=(), words=None, hangs_up=False):
        self.venue, self.dead, self.hangs_up = venue, set(dead), hangs_up
        self.words = words or UNLISTED[venue]
        self.sockets, self._numbers = [], Counter()

    async def __call__(self, socket):
        self.sockets.append(socket)
        subscribed = set()
        trading = asyncio.create_task(self._trade(socket, subscribed))
        try:
            async for text in socket:
                asked = self._symbols(json.loads(text))
                dead = [symbol for symbol in asked if symbol in self.dead]
                if not dead or self.venue == "kraken":
                    subscribed.update(set(asked) - self.dead)
                for symbol in dead if self.venue == "kraken" else dead[:1]:
                    await send(socket, self._refusal(symbol))
                if dead and self.hangs_up:
                    return
        finally:
            trading.cancel()

    async def _trade(self, socket, subscribed):
        with contextlib.suppress(ConnectionClosed):
            while True:
                for symbol in sorted(subscribed - self.dead):
                    self._numbers[symbol] += 1
                    await send(socket, trade(self.venue, self._numbers[symbol], symbol=symbol))
                await asyncio.sleep(0.01)

    def _symbols(self, request):
        if self.venue == "bybit":
            return [topic.partition(".")[2] for topic in request["args"]]
        if self.venue == "okx":
            return [topic["instId"] for topic in request["args"]]
        return request.get("product_ids") or request["params"]["symbol"]

    def _refusal(self, symbol):
        text = self.words.format(symbol)
        return {
            "bybit": {"op": "subscribe", "success": False, "ret_msg": text},
            "coinbase": {"type": "error", "message": "Failed to subscribe", "reason": text},
            "kraken": {"method": "subscribe", "success": False, "error": text},
            "okx": {"event": "error", "code": "60018", "msg": text},
        }[self.venue]


class Watch:
    """Reads a source, and keeps its latest status, its ticks and its outages."""

    def __init__(self):
        self.status, self.ticks, self.outages = FeedStatus(up=False), Counter(), []

    async def read(self, feed):
        async for item in feed:
            if isinstance(item, FeedStatus):
                self.status = item
            elif isinstance(item, Outage):
                self.outages += item.symbols
            elif isinstance(item, TickBatch):
                self.ticks.update(item.symbols)

    async def sees(self, flowing, missing):
        """Wait until just these symbols tick, and just those are flagged."""
        self.ticks.clear()
        await until(lambda: self.task.done() or self._is(flowing, missing), timeout=30)
        if self.task.done():
            self.task.result()

    def _is(self, flowing, missing):
        ticking = all(self.ticks[symbol] > 3 for symbol in flowing)
        return ticking and (self.status.up, set(self.status.flags)) == (bool(flowing), {*missing})


@contextlib.asynccontextmanager
async def watched(market, symbols):
    async with exchange(*[market] * 100) as url:
        watch = Watch()
        # `retry` is also how long the source waits for a venue's answers.
        watch.feed = feed = source(market.venue, url, symbols=symbols, retry=0.15)
        watch.task = asyncio.create_task(watch.read(feed))
        try:
            yield watch
        finally:
            watch.task.cancel()
            await asyncio.wait([watch.task])


def on_every_venue(scenario, dead, *wordings):
    async def run():
        async with asyncio.TaskGroup() as tasks:
            for venue, words in itertools.product(UNLISTED, wordings):
                tasks.create_task(scenario(Market(venue, dead, words)))

    asyncio.run(run())


def test_symbols_that_are_delisted_cost_the_others_nothing_and_come_back(caplog):
    async def scenario(market):
        async with watched(market, "A,DEAD,B,DEAD-2,GONE") as watch:
            await watch.sees(["A", "B", "GONE"], ["DEAD", "DEAD-2"])
            market.dead.add("GONE")
            await market.sockets[-1].close()
            await watch.sees(["A", "B"], ["DEAD", "DEAD-2", "GONE"])
            connections, watch.outages = len(market.sockets), []
            market.dead = {"DEAD-2"}
            await watch.sees(["A", "B", "DEAD", "GONE"], ["DEAD-2"])
            assert len(market.sockets) == connections
            assert not {"A", "B"} & set(watch.outages)

    on_every_venue(scenario, ["DEAD", "DEAD-2"], None, NAMELESS)
    assert "the venue refused" in caplog.text


def test_a_venue_that_hangs_up_on_a_dead_symbol_is_not_asked_for_it_at_once_again():
    async def scenario(market):
        async with watched(market, "DEAD,A") as watch:
            await watch.sees(["A"], ["DEAD"])

    asyncio.run(scenario(Market("coinbase", ["DEAD"], hangs_up=True)))


def test_a_passing_refusal_reads_as_down_and_is_retried_also_at_the_start():
    async def scenario(market):
        async with watched(market, "A,B") as watch:
            await until(lambda: len(market.sockets) > 1 or watch.task.done())
            await watch.sees([], ["A", "B"])
            market.dead.clear()
            await watch.sees(["A", "B"], [])

    on_every_venue(scenario, ["A", "B"], "Exceeded msg rate", "Too many requests for {}")


def test_nothing_but_unlisted_symbols_ends_the_run_at_its_start_only():
    async def scenario(market):
        async with watched(market, "A,RATE") as watch:
            await watch.sees(["A", "RATE"], [])
            market.dead = {"A", "RATE"}
            await market.sockets[-1].close()
            await until(lambda: len(market.sockets) > 2 or watch.task.done())
            await watch.sees([], ["A", "RATE"])
            market.dead = {"A"}
            await watch.sees(["RATE"], ["A"])
        market.dead = {"A", "RATE"}
        async with watched(market, "A,RATE") as watch:
            with pytest.raises(InputError, match="the venue refused the subscription"):
                await watch.task

    on_every_venue(scenario, [], None, NAMELESS)


def test_a_symbol_refused_in_passing_does_not_wait_as_long_as_one_long_dead():
    async def scenario(market):
        async with watched(market, "A,B,DEAD") as watch:
            await watch.sees(["A"], ["DEAD"])
            watch.feed._asking_pauses = itertools.repeat(600)
            await market.sockets[-1].close()
            await until(lambda: len(market.sockets) == 2)
            await watch.sees(["A"], ["DEAD"])
            await send(market.sockets[-1], market._refusal("A"))
            await until(lambda: watch.outages.count("A") == 2)
            await watch.sees(["A"], ["DEAD"])

    asyncio.run(scenario(Market("bybit", ["DEAD"])))


def test_quotes_do_not_hide_that_the_trades_were_refused():
    async def script(socket):
        refusal = {"method": "subscribe", "success": False, "error": "Exceeded msg rate"}
        await send(socket, refusal | {"symbol": "BTC/USD"})
        await send(socket, quote("kraken", 1, 10, 12), quote("kraken", 2, 11, 12))
        await socket.wait_closed()

    async def scenario():
        async with exchange(script) as url:
            feed = source("kraken", url, "all", retry=30)
            async with contextlib.aclosing(aiter(feed)) as items:
                seen = [await anext(items)]
                while not isinstance(seen[-1], TickBatch):
                    seen.append(await anext(items))
        return [item for item in seen if isinstance(item, FeedStatus)]

    assert asyncio.run(scenario()) == [FeedStatus(False, {"BTC/USD": ("not_subscribed",)})]


def test_a_refused_symbol_is_a_feed_that_is_down_and_a_flag_on_its_stream():
    async def scenario(market):
        async with exchange(*[market] * 9) as url:
            service = new_service([source("bybit", url, symbols="A,B,C", query="&prefix=x:")])
            async with running(service):
                await until(lambda: len(service.symbols) == 2)
                market.dead.add("B")
                await market.sockets[-1].close()
                await until(lambda: service.ready and len(service.overview().feeds) == 3)
                name = "bybit://A,B,C"
                feeds = {name: True, f"{name} x:B": False, f"{name} x:C": False}
                assert service.overview().feeds == feeds
                assert "not_subscribed" in service.snapshot("x:B").flags
                assert "not_subscribed" not in service.snapshot("x:A").flags

    asyncio.run(scenario(Market("bybit", ["C"])))


def test_a_symbol_that_binance_accepts_and_never_sends_is_flagged_until_it_ticks(monkeypatch):
    monkeypatch.setattr(source_module, "QUIET_WARNING", 0.1)

    async def scenario():
        watch = Watch()

        async def script(socket):
            await send(socket, trade("binance", 1, symbol="A"))
            await until(lambda: watch.status == FeedStatus(True, {"B": ("not_subscribed",)}))
            await send(socket, trade("binance", 1, symbol="B"))
            await socket.wait_closed()

        async with exchange(script) as url:
            task = asyncio.create_task(watch.read(source("binance", url, symbols="A,B")))
            await until(lambda: watch.ticks["B"])
            task.cancel()
        return watch.status

    assert asyncio.run(scenario()) == FeedStatus(up=True)


@pytest.mark.parametrize(
    ("venue", "events", "flagged"),
    [
        ("bybit", "all", True),
        ("okx", "all", True),
        ("okx", "sides", False),
        ("kraken", "all", False),
    ],
)
def test_sampled_quotes_are_flagged_in_every_snapshot_of_a_symbol_or_its_group(
    venue, events, flagged
):
    times = (flow("A", 30).time // 10**6 % 10**6).tolist()
    frames = [trade(venue, number, ms, symbol="A") for number, ms in enumerate(times)]
    groups = {"pair": ("A", "B")} if venue == "okx" else {}
    settings = Settings(events="trades", kernel="exp", refit=10, min_events=50, groups=groups)

    async def scenario(sink):
        async with exchange(plays(*frames)) as url:
            service = new_service([source(venue, url, events, "A")], [sink], settings)
            async with running(service):
                await until(lambda: sink.reports)
                published = [one for one in sink.reports if isinstance(one, Snapshot)]
                return [service.snapshot("A"), *published]

    snapshots = asyncio.run(scenario(Collector()))
    assert len(snapshots) > 1
    assert {"sampled_quotes" in snapshot.flags for snapshot in snapshots} == {flagged}
