"""The demo's market is what it says it is, and the engine follows it."""

import asyncio
import itertools
import time
from dataclasses import replace

import numpy as np
import pytest

from tickhawk.adapters import simulated
from tickhawk.adapters.simulated import BUSY, NEWS, RATES, SETTINGS, SimulatedMarket
from tickhawk.engine import Burst, Engine, Snapshot
from tickhawk.engine.live import Service
from tickhawk.engine.ticks import SECOND, Kind, Side, TickBatch


@pytest.mark.parametrize("second", [-70, 0, 5, 40, 70, 1000])
def test_each_model_has_the_stated_ratio_and_rate(second):
    model = simulated.model_at(BUSY, second)
    assert model.branching_ratio == pytest.approx(simulated.branching_ratio(second + 0.5))
    assert model.mean_rates.sum() == pytest.approx(RATES[BUSY])


def test_a_seed_settles_the_ticks():
    first, again, other = (next(SimulatedMarket(seed).seconds(0)) for seed in (1, 1, 2))
    assert np.diff(first.time).tolist() == np.diff(again.time).tolist()
    assert np.diff(first.time).tolist() != np.diff(other.time).tolist()


def test_the_service_gets_a_fit_for_each_stride_of_the_past_minute():
    service = Service(
        Engine(replace(SETTINGS, diagnostics=False), deferred=True), [SimulatedMarket()]
    )

    async def until_present():
        running = asyncio.create_task(service.run())
        while not service.symbols or service.snapshot(BUSY).time < time.time_ns() - 5 * SECOND:
            assert not running.done()
            await asyncio.sleep(0.01)
        service.stop()
        await running

    asyncio.run(until_present())
    times = [point.time for point in service.trace(BUSY, 1, 1).ratios]
    assert len(times) > 15


def test_the_estimate_follows_a_shift_and_the_news_is_caught():
    market, engine = SimulatedMarket(seed=1), Engine(SETTINGS)
    seconds = itertools.islice(market.seconds(-15), 45)
    reports = [report for ticks in seconds for report in engine.feed(ticks)]
    busy = [one for one in reports if isinstance(one, Snapshot) and one.symbol == BUSY]
    before = [one.branching_ratio for one in busy if market.truth(one.time) == 0.4][-1]
    assert (before, busy[-1].branching_ratio) == pytest.approx((0.4, 0.8), abs=0.06)
    assert {one.symbol for one in reports if isinstance(one, Burst)} == {NEWS}


def test_the_book_is_sound_and_follows_its_events():
    seconds = itertools.islice(SimulatedMarket(seed=2).seconds(0), 10)
    for ticks in TickBatch.concatenate(list(seconds)).by_symbol():
        spreads = np.round(100 * (ticks.ask - ticks.bid))
        assert spreads.min() == 1
        assert 3 <= spreads.max() <= 12
        assert min(ticks.bid_size.min(), ticks.ask_size.min(), ticks.size.min()) > 0
        joins = (ticks.kind == Kind.ADD) & (ticks.side == Side.BUY)
        joins = joins[1:] & (np.diff(ticks.bid) == 0)
        assert np.diff(ticks.bid_size)[joins].tolist() == ticks.size[1:][joins].tolist()
