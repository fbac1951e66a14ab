"""Frames recorded from the real venues, played to the live source by a loopback server."""

import asyncio

import pytest

from tests.adapters.venues.captured import CAPTURED, expected_trades, received, trades_in
from tests.adapters.venues.exchange import collect, drops, exchange, plays, source, timeline


@pytest.mark.parametrize("venue", CAPTURED)
def test_every_real_trade_arrives_once_across_a_reconnect(venue):
    frames, expected = received(venue)[:12_000], expected_trades(venue, 12_000)
    symbols = ",".join({symbol for symbol, _, _ in expected})
    third = len(frames) // 3

    async def run():
        scripts = plays(*frames[: 2 * third], then_close=True), plays(*frames[third:])
        async with exchange(*scripts, compression=None) as url:
            return await collect(source(venue, url, symbols=symbols), expected.total())

    items = asyncio.run(run())
    assert trades_in(items) == expected
    assert timeline(items).count("outage") == 1
    assert drops(items)["duplicate"] > 0
    assert drops(items).keys() <= {"duplicate", "stale", "unsubscribed"}
