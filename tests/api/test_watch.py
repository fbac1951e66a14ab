"""`watch`, on a real broker."""

import asyncio
import contextlib
import json
import time

import pytest

import tickhawk as th
from tests.api.conftest import ONE
from tests.brokers import Broker, publish


@pytest.fixture(scope="module")
def broker():
    with Broker() as running:
        yield running


async def feed(broker):
    while True:
        tick = json.dumps({"symbol": "XYZ", "ts": time.time_ns()}).encode()
        await asyncio.to_thread(publish, broker.port, [("XYZ", tick)])
        await asyncio.sleep(0.01)


@pytest.mark.parametrize("way_out", ["break", "error", "cancel"])
def test_snapshots_come_until_the_loop_is_left(broker, way_out):
    seen = []

    async def follow():
        async for snapshot in th.watch(broker.url("ticks/#"), every="20ms", model=ONE):
            seen.append(snapshot)
            if len(seen) == 3 and way_out == "cancel":
                asyncio.current_task().cancel()
            elif len(seen) == 3:
                return {"break": None}[way_out]
        return None

    async def main():
        feeding = asyncio.create_task(feed(broker))
        async with asyncio.timeout(120):
            await asyncio.wait([following := asyncio.create_task(follow())])
            raised = {"error": KeyError, "cancel": asyncio.CancelledError}.get(way_out)
            with pytest.raises(raised) if raised else contextlib.nullcontext():
                following.result()
            del following
            while asyncio.all_tasks() - {feeding, asyncio.current_task()}:
                await asyncio.sleep(0.01)

    asyncio.run(main())
    assert [(one.symbol, one.status, one.branching_ratio) for one in seen] == [
        ("XYZ", "ready", 0.5)
    ] * 3


def test_a_slow_reader_skips_to_the_newest(broker):
    async def main():
        feeding = asyncio.create_task(feed(broker))
        snapshots = th.watch(broker.url("ticks/#"), every="20ms")
        async with asyncio.timeout(120), contextlib.aclosing(snapshots):
            first = await anext(snapshots)
            await asyncio.sleep(0.6)
            second = await anext(snapshots)
        assert asyncio.all_tasks() == {feeding, asyncio.current_task()}
        return (second.time - first.time) / 1e9

    assert asyncio.run(main()) > 0.2


@pytest.mark.parametrize(
    ("urls", "options", "problem"),
    [
        ((), {}, "one or more URLs"),
        (("mqtt://127.0.0.1/a/#", "mqtt://127.0.0.1/a/b"), {}, "overlap"),
        (("ticks.csv",), {}, "a source is a URL"),
        (("kafka://127.0.0.1/ticks",), {}, "consumer_group of its own"),
        (("mqtt://127.0.0.1/ticks/#",), {"consumer_group": "a"}, "^consumer_group= is for"),
        (("mqtt://127.0.0.1/ticks/#",), {"every": 0}, "every is 0"),
        (("mqtt://127.0.0.1/ticks/#",), {"max_ahead": None}, "max_ahead is None"),
        (("mqtt://127.0.0.1/ticks/#",), {"max_symbols": "5"}, "max_symbols is '5'"),
    ],
)
def test_refusals_come_before_any_connection(urls, options, problem):
    with pytest.raises(th.InputError, match=problem):
        th.watch(*urls, **options)
