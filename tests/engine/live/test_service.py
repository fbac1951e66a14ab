import asyncio
import dataclasses
import threading
import time

import numpy as np
import pytest

from tests.engine.live.running import (
    SETTINGS,
    START,
    Collector,
    Memory,
    Script,
    assert_adds_up,
    finished,
    flow,
    new_service,
    pieces,
    running,
    unobserved,
    until,
)
from tickhawk.engine import Engine
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import FeedStatus, Limits, Service
from tickhawk.engine.live.limits import LONGEST_CLOSURE
from tickhawk.engine.model.results import Burst, Snapshot
from tickhawk.engine.ticks import SECOND, Dropped, Outage, TickBatch


def test_a_live_run_ends_where_its_replay_does():
    ticks, sink, recorded = flow("A", 200), Collector(), []
    live = finished(*pieces(ticks), sinks=[sink], record=recorded.append).engine
    replay = Engine(SETTINGS)
    for item in recorded:
        replay.feed(item)
    replay.flush()
    assert_adds_up(live.totals, len(ticks))
    ours, theirs = live.snapshot("A"), replay.snapshot("A")
    assert (ours.events, ours.fit.end) == (theirs.events, theirs.fit.end)
    assert ours.intensity == pytest.approx(theirs.intensity, rel=1e-3)
    assert sink.reports[-1].branching_ratio == pytest.approx(theirs.branching_ratio, rel=1e-3)


def test_a_refit_that_hangs_does_not_hold_up_ticks():
    started, release = threading.Event(), threading.Event()

    class Slow:
        def __init__(self, job):
            self.job = job

        def run(self):
            started.set()
            assert release.wait(60)
            self.job.run()

    class SlowEngine(Engine):
        def due(self, limit):
            return [Slow(job) for job in super().due(limit)]

        def apply(self, job):
            return super().apply(getattr(job, "job", job))

    async def scenario():
        first, second = flow("A"), flow("A", start=100)
        source, engine = Script(first), SlowEngine(SETTINGS, deferred=True)
        async with running(Service(engine, [source])):
            await until(started.is_set)
            source.send(second)
            await until(lambda: engine.totals.events == len(first) + len(second))
            assert engine.snapshot("A").status == "warming_up"
            release.set()
            await until(lambda: engine.snapshot("A").status == "ready")

    asyncio.run(scenario())


def test_each_symbol_has_its_own_clock_which_runs_through_silence():
    async def scenario():
        old, new = flow("OLD"), flow("NEW", start=86_400)
        source = Script(old, new)
        async with running(new_service([source])) as service:

            def ahead():
                return {s.symbol: s.time - s.last_event_time for s in service.overview().snapshots}

            await until(lambda: ahead().get("OLD", 0) > SECOND // 20)
            assert max(ahead().values()) < 600 * SECOND
            assert service.trace("OLD", 10, 5).time[-1] > old.time[-1] + SECOND // 20
            before = ahead()["OLD"]
            source.send(old[:1])
            await until(lambda: service.engine.totals.dropped.get("late"))
            assert ahead()["OLD"] > before
            with pytest.raises(KeyError):
                service.trace("UNKNOWN", 10, 5)

    asyncio.run(scenario())


def test_symbols_past_the_limit_are_refused_and_counted():
    mixed = TickBatch.of(["A", "B", "C", "D", "C"], START + np.arange(5))
    items = (mixed, flow("E", 1)[:4], Dropped("duplicate", 3, "F"), Outage(("G",)))
    service = finished(*items, limits=Limits(max_symbols=2))
    totals = service.engine.totals
    assert list(service.engine.symbols) == ["A", "B"]
    assert totals.dropped["symbol_limit"] == 3 + len(items[1])
    assert_adds_up(totals, 5 + len(items[1]) + 3)


def test_a_group_takes_one_place():
    settings = dataclasses.replace(SETTINGS, groups={"pair": ("A", "B")})
    mixed = TickBatch.of(["A", "B", "C"], START + np.arange(3))
    service = finished(
        TickBatch.of("pair", [START]), mixed, settings=settings, limits=Limits(max_symbols=1)
    )
    assert [(s.symbol, s.events) for s in service.overview().snapshots] == [("pair", (1, 1))]
    assert service.engine.totals.dropped == {"group_name": 1, "symbol_limit": 1}


def test_an_idle_symbol_is_evicted_but_not_while_its_feed_is_down():
    async def scenario():
        up, down = Script(name="up"), Script(name="down")
        service = new_service([up, down], limits=Limits(evict_after=0.05, max_symbols=2))
        async with running(service):
            down.send(FeedStatus(up=False), flow("KEPT", 1))
            up.send(flow("IDLE", 1))
            await until(lambda: service.overview().incidents["evicted"])
            assert [s.symbol for s in service.overview().snapshots] == ["KEPT"]
            assert not service.overview().ready
            up.send(flow("NEW", 1))
            await until(lambda: service.overview().incidents["evicted"] == 2)
        assert service.engine.totals.events == 3 * len(flow("A", 1))

    asyncio.run(scenario())


def test_a_symbol_whose_market_has_paused_is_not_idle(monkeypatch):
    async def scenario():
        service = new_service([Script(flow("SHUT", 100), flow("THIN", 1))])
        async with running(service):
            await until(lambda: len(service.symbols) == 2 and service.snapshot("SHUT").fit)
            now = time.monotonic_ns
            for days, idle in (1, ["THIN"]), (11, ["SHUT", "THIN"]):
                monkeypatch.setattr(time, "monotonic_ns", lambda d=days: now() + d * 86_400 * 10**9)
                assert service._table.idle(3600, service._feeds, LONGEST_CLOSURE) == idle
                assert "paused" in service.snapshot("SHUT").flags

    asyncio.run(scenario())


def test_an_outage_covers_only_the_symbols_of_its_source():
    async def scenario():
        one, other = Script(flow("A", 30), name="one"), Script(flow("B", 30), name="other")
        async with running(new_service([one, other])) as service:
            await until(lambda: len(service.engine.symbols) == 2)
            one.send(Outage(), flow("A", 30, start=60))
            other.send(flow("B", 30, start=60))
            await until(lambda: service.engine.totals.received > 3.5 * len(flow("A", 30)))
        return [unobserved(service.engine.snapshot(symbol).fit) for symbol in "AB"]

    assert asyncio.run(scenario()) == pytest.approx([30, 0], abs=1)


@pytest.mark.parametrize("lossless", [False, True])
def test_a_flood_is_dropped_after_refits_are_put_off_unless_the_source_can_wait(lossless):
    class Laboured(Engine):
        def feed(self, item):
            if isinstance(item, TickBatch):
                time.sleep(0.001)
            return super().feed(item)

        def due(self, limit):
            depths.append(service.overview().queue_depth)
            return super().due(limit)

    ticks, depths = flow("A", 1000), []
    source = Script(*pieces(ticks, 35), None, lossless=lossless)
    service = Service(Laboured(SETTINGS, deferred=True), [source], limits=Limits(max_queue=700))
    asyncio.run(service.run())
    totals = service.engine.totals
    assert_adds_up(totals, len(ticks))
    assert bool(totals.dropped.get("overload")) != lossless
    assert bool(service.overview().incidents["outage"]) != lossless
    assert max(depths) <= 700 / 4


def test_a_source_can_move_a_stream_in_order_with_its_items():
    first, second, saved = flow("A"), flow("A", start=100), {}
    service = finished(
        first,
        lambda engine: saved.update(engine.save("A")),
        flow("A", start=500),
        lambda engine: engine.remove("A"),
        flow("B", 1),
        lambda engine: engine.remove("B"),
        lambda engine: engine.load("A", saved),
        second,
        lossless=True,
        limits=Limits(max_symbols=1),
    )
    (snapshot,) = service.overview().snapshots
    assert (snapshot.symbol, snapshot.events) == ("A", (len(first) + len(second),))


def test_a_stalled_sink_holds_up_neither_ticks_nor_other_sinks():
    async def scenario():
        stalled, working, source = Collector(), Collector(), Script()
        stalled.open.clear()
        async with running(
            new_service([source], [stalled, working], publish_every=0.001)
        ) as service:
            for start in (0, 100):
                source.send(ticks := flow("A", start=start))
                await until(
                    lambda t=ticks: working.reports and working.reports[-1].time > t.time[-1]
                )
            await until(lambda: service.overview().incidents["report_dropped"] > 5)
            assert not stalled.reports
            stalled.open.set()
            await until(lambda: len(stalled.reports) > 1)
        assert stalled.reports[1].events == (service.engine.totals.events,)

    asyncio.run(scenario())


def test_bursts_go_first_and_a_failing_sink_is_survived(caplog):
    burst = Burst("A", "start", START, 9, 1.0, 5.0)

    class Bursting(Engine):
        def feed(self, item):
            super().feed(item)
            return [self.snapshot("A"), burst]

    class Failing:
        async def publish(self, report):
            raise RuntimeError("out of order")

    sink = Collector()
    engine = Bursting(SETTINGS, deferred=True)
    service = Service(engine, [Script(flow("A", 1), None)], [Failing(), sink])
    asyncio.run(service.run())
    assert [type(report) for report in sink.reports] == [Burst, Snapshot]
    assert service.overview().incidents["report_dropped"] == 2
    assert "out of order" in caplog.text


def test_a_restart_needs_no_warm_up_and_its_downtime_is_an_outage():
    store, sink, before = Memory(), Collector(), flow("A")
    ratio = finished(before, store=store).engine.snapshot("A").branching_ratio

    async def scenario():
        source = Script()
        async with running(new_service([source], [sink], store=store)) as service:
            await until(lambda: sink.reports)
            assert (sink.reports[0].status, sink.reports[0].branching_ratio) == ("ready", ratio)
            source.send(after := flow("A", 20, start=150))
            await until(lambda: service.engine.last_event_time("A") == after.time[-1])
        downtime = (after.time[0] - before.time[-1]) / SECOND
        assert unobserved(service.engine.snapshot("A").fit) == pytest.approx(downtime)

    asyncio.run(scenario())


def test_a_full_disk_does_not_stop_the_service(caplog):
    async def scenario():
        store, source = Memory(), Script(flow("A"))
        store.full = True
        options = {"store": store, "checkpoint_every": 0.01}
        async with running(new_service([source], **options)) as service:
            await until(lambda: service.overview().incidents["checkpoint_failed"] > 1)
            store.full = False
            await until(lambda: "A" in store.states)

    asyncio.run(scenario())
    assert caplog.text.count("No space left on device") == 1


def test_a_failing_source_stops_the_service_after_a_last_checkpoint():
    store = Memory()
    sources = [Script(flow("A"), InputError("no such market")), Script(name="other")]
    with pytest.raises(InputError, match="no such market"):
        asyncio.run(new_service(sources, store=store).run())
    assert list(store.states) == ["A"]


def test_wrong_limits_and_repeated_sources_are_refused():
    with pytest.raises(InputError, match="max_symbols is 0"):
        Limits(max_symbols=0)
    with pytest.raises(InputError, match="script is given twice"):
        new_service([Script(), Script()])
