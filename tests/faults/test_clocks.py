"""Timestamps that jump ahead, and clocks that are set back."""

import asyncio
import dataclasses
import time

import numpy as np
import pytest

from tests.brokers import Broker, publish
from tests.cli.serving import messages
from tests.engine.live.running import (
    SETTINGS,
    START,
    Memory,
    Wall,
    assert_adds_up,
    finished,
    flow,
    mixed,
    new_service,
    pieces,
    running,
    unobserved,
    until,
)
from tests.programs import require_program
from tickhawk.adapters.mqtt import MqttSource
from tickhawk.engine import Engine
from tickhawk.engine.live import Limits
from tickhawk.engine.ticks import SECOND, Outage, TickBatch

YEAR, HOUR = 365 * 86_400, 3600
LONG = dataclasses.replace(SETTINGS, window=1800, refit=30)


@pytest.fixture
def wall(monkeypatch):
    return Wall(monkeypatch)


def live(*items, **options):
    return finished(*items, lossless=True, **options)


def test_ticks_from_the_future_cost_a_symbol_nothing_on_a_real_broker(caplog):
    require_program("mosquitto")
    now = (time.time_ns() - START) // SECOND
    before, after = flow("A", 100, start=now - 110), flow("A", 10, start=now - 10)
    wrong = [flow("A", start=now + YEAR)[:33], flow("A", start=now + 600)[:40]]

    async def scenario(broker):
        async with running(new_service([MqttSource(broker.url("ticks/#"))])) as service:
            await asyncio.to_thread(publish, broker.port, messages(before, *wrong, after, size=40))
            await until(lambda: service.engine.totals.received == len(before) + 73 + len(after))
        return service.snapshot("A")

    with Broker() as broker:
        snapshot = asyncio.run(scenario(broker))
    assert (snapshot.events, snapshot.dropped) == ((len(before) + len(after),), {"future": 73})
    assert snapshot.branching_ratio == pytest.approx(0.3, abs=0.1)
    assert "dropping_ticks" in snapshot.flags
    assert "dropped 33 ticks of 'A' stamped 3.15e+07 s ahead" in caplog.text


@pytest.mark.parametrize(
    ("offset", "speed", "jump"),
    [(0, 1, 600), (0, 1, YEAR), (HOUR, 1, 600), (-HOUR, 1, YEAR), (0, 60, YEAR), (YEAR, 60, YEAR)],
)
@pytest.mark.parametrize("size", [1, 40])
def test_a_jump_is_dropped_whatever_the_feeds_offset_and_speed(wall, offset, speed, jump, size):
    before, after = flow("A", 200, start=offset), flow("A", 50, start=offset + 200)
    service = live(
        *wall.play(before, begin=0, speed=speed),
        *pieces(flow("A", start=offset + 200 + jump)[:40], size),
        *wall.play(after, begin=200 / speed, speed=speed),
    )
    assert service.engine.totals.dropped == {"future": 40}
    assert_adds_up(service.engine.totals, len(before) + 40 + len(after))


def test_only_the_wrong_ticks_of_a_message_are_dropped(wall):
    sound = mixed(flow("A", 5), flow("B", 5))
    wrong = mixed(flow("B", 1, start=YEAR), flow("NEW", 1, start=YEAR))
    message = TickBatch.concatenate([sound[:30], wrong, sound[30:]])
    engine = live(wall.at(5), message).engine
    assert (engine.totals.events, engine.totals.dropped) == (len(sound), {"future": len(wrong)})
    assert engine.symbols == ("A", "B")


@pytest.mark.parametrize("speed", [1, 10, 1000, 1e9])
@pytest.mark.parametrize("offset", [-YEAR, -100, 0, HOUR, YEAR])
def test_a_feed_that_is_offset_or_fast_loses_nothing_also_of_a_thin_symbol(wall, offset, speed):
    thin = TickBatch.of("THIN", START + (offset + np.array([150, 290, 590])) * SECOND)
    ticks = mixed(flow("A", 600, start=offset), thin)
    parts = [part for piece in pieces(ticks, 50) for part in piece.by_symbol()]
    moments = [wall.at(((part.time[-1] - START) / SECOND - offset) / speed) for part in parts]
    totals = live(
        *(item for pair in zip(moments, parts, strict=True) for item in pair)
    ).engine.totals
    assert (totals.events + totals.held, totals.dropped) == (len(ticks), {})


def test_an_offset_feed_goes_on_after_a_restart(wall):
    store, after = Memory(), flow("A", 20, start=HOUR + 700)
    live(*wall.play(flow("A", start=HOUR), begin=0), store=store)
    assert live(*wall.play(after, begin=700), store=store).engine.totals.events == len(after)


@pytest.mark.parametrize("others", [[], [flow("B", 1)]], ids=["of the feed", "of the symbol"])
def test_a_first_message_from_the_future_costs_no_later_tick(wall, others):
    ticks = flow("A", 20)
    service = live(*others, flow("A", start=YEAR)[:33], *wall.play(ticks))
    assert service.snapshot("A").events == (len(ticks),)
    assert_adds_up(service.engine.totals, sum(map(len, others)) + 33 + len(ticks))


def test_a_clock_that_steps_ahead_for_good_is_followed_after_a_while(wall, caplog):
    after = flow("A", 200, start=100 + 600)
    service = live(*wall.play(flow("A")), *wall.play(after, begin=100), settings=LONG)
    snapshot = service.snapshot("A")
    assert snapshot.last_event_time == after.time[-1]
    assert snapshot.dropped["future"] == pytest.approx(60 * 7, rel=0.15)
    assert unobserved(snapshot.fit) == pytest.approx(660, abs=5)
    assert "the clock of 'A' stays 600 s ahead" in caplog.text


def test_the_guard_can_be_switched_off(wall):
    items = flow("A", 1), flow("A", 1, start=YEAR)
    assert not live(*items, limits=Limits(max_ahead=np.inf)).engine.totals.dropped


@pytest.mark.parametrize("between", ["outage", "restart"])
def test_a_lone_held_tick_waits_for_a_tick_to_judge_it(between):
    store, before, after = Memory(), flow("A"), flow("A", 20, start=110)
    first = [before, flow("A", start=YEAR)[:1]]
    if between == "restart":
        stopped = live(*first, store=store)
        assert (stopped.engine.totals.held, stopped.snapshot("A").status) == (1, "ready")
    snapshot = live(*([*first, Outage()] * (between == "outage")), after, store=store).snapshot("A")
    assert (snapshot.events, snapshot.dropped) == ((len(before) + len(after),), {"future": 1})
    assert unobserved(snapshot.fit) == pytest.approx((after.time[0] - before.time[-1]) / SECOND)


def test_a_held_tick_that_is_confirmed_keeps_the_outage_after_it():
    engine = Engine(dataclasses.replace(SETTINGS, pauses="off"))
    for item in (flow("A"), flow("A", start=500)[:1], Outage(), flow("A", 30, start=550)):
        engine.feed(item)
    assert unobserved(engine.snapshot("A").fit) == pytest.approx(50, abs=1)


@pytest.mark.parametrize(
    ("settings", "past", "resumes", "keeps_model"),
    [
        (LONG, [flow("A", 2 * HOUR)], HOUR, False),
        (LONG, [flow("A", 1200)], 600, True),
        (LONG, [flow("A", 1500), flow("A", start=2100)[:40]], 1500, True),
        (SETTINGS, [flow("A"), flow("A", start=YEAR)[:33]], 100, False),
        (SETTINGS, [flow("A", start=YEAR), flow("A", start=2 * YEAR)[:1], Outage()], 0, False),
        (SETTINGS, [flow("A", 4 * HOUR)], HOUR // 2, False),
    ],
    ids=["an hour back", "inside the window", "40 ahead", "a year ahead", "holding", "hours back"],
)
def test_a_stream_ahead_of_its_feed_recovers_also_from_a_checkpoint(
    caplog, settings, past, resumes, keeps_model
):
    old, engine = Engine(settings, deferred=True), Engine(settings)
    for item in past:
        old.feed(item)
    if keeps_model:
        old.flush()
    engine.load("A", old.save("A"))
    after = flow("A", 1200, start=resumes, seed=1)
    reports = [report for part in pieces(after) for report in engine.feed(part)]
    snapshot = engine.snapshot("A")
    assert snapshot.last_event_time == after.time[-1]
    assert snapshot.dropped["late"] < (35 if len(past[0]) < 60_000 else 1000) * 7
    assert snapshot.branching_ratio == pytest.approx(0.3, abs=0.1)
    assert (reports[0].window_events > 1000) == keeps_model
    assert all(point.time <= snapshot.time for point in engine.trace("A", 1, 1).ratios)
    assert "'A': took back events" in caplog.text
    assert_adds_up(engine.totals, engine.totals.received)


@pytest.mark.parametrize("first", [0, 1234, 50_000, 99_000])
@pytest.mark.parametrize("resolution", [1, SECOND // 1000, SECOND])
def test_hours_of_ticks_that_come_again_change_nothing(first, resolution):
    ticks = flow("A", 4 * HOUR)
    ticks = TickBatch.of("A", ticks.time // resolution * resolution)
    old, engine = Engine(SETTINGS, deferred=True), Engine(SETTINGS, deferred=True)
    for item in (ticks[:70_000], Outage(), ticks[71_000:]):
        old.feed(item)
    engine.load("A", old.save("A"))
    engine.feed(ticks[first:])
    assert engine.totals.events == 0
    assert engine.gaps("A").tolist() == old.gaps("A").tolist()
