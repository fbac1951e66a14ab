"""A symbol that is not well must not look well, and one that is must not be flagged."""

import asyncio
import dataclasses

import msgpack
import numpy as np
import pytest

from tests.brokers import Broker, publish
from tests.cli.serving import Metrics, messages
from tests.engine.live.running import (
    SETTINGS,
    START,
    Memory,
    Script,
    Wall,
    finished,
    flow,
    mixed,
    new_service,
    pieces,
    running,
    until,
)
from tests.programs import require_program
from tickhawk.adapters.metrics.collector import exposition
from tickhawk.adapters.mqtt import MqttSource
from tickhawk.adapters.wire import Decoder
from tickhawk.engine import Engine, Model, Settings, simulate
from tickhawk.engine.model.records import snapshot_record
from tickhawk.engine.model.results import Burst
from tickhawk.engine.ticks import SECOND, Dropped, Outage, TickBatch

FEED_FLAGS = {"stale_feed", "dropping_ticks", "gappy_feed", "doubled_ticks"}


@pytest.fixture
def wall(monkeypatch):
    return Wall(monkeypatch)


def live(*items, **options):
    return finished(*items, lossless=True, **options)


def raised(service, symbol="A"):
    return FEED_FLAGS.intersection(service.snapshot(symbol).flags)


def test_a_symbol_that_dies_among_live_ones_is_flagged_until_it_ticks(wall):
    items = list(wall.play(mixed(flow("A"), flow("B", 140)), size=1))
    service = live(*items)
    assert (raised(service), raised(service, "B")) == ({"stale_feed"}, set())
    metrics = Metrics(b"".join(exposition(service.overview())))
    ages = metrics.by("symbol", "last_event_age_seconds")
    assert ages == pytest.approx({"A": 40, "B": 0}, abs=1)
    assert snapshot_record(service.snapshot("A"))["feed"]["age_seconds"] == ages["A"]
    assert not raised(live(*items, *wall.play(flow("A", 1, start=141))))


@pytest.mark.parametrize(("lag", "stale"), [(2, False), (600, True), (-3600, False), (1e7, False)])
def test_ticks_that_come_late_are_stale_but_a_recording_is_not(wall, lag, stale):
    service = live(*wall.play(flow("A", 20), begin=lag))
    assert service.snapshot("A").feed.lag_seconds == pytest.approx(lag, abs=1)
    assert raised(service) == ({"stale_feed"} if stale else set())


@pytest.mark.parametrize(("downtime", "flags"), [(5, set()), (86_400, {"stale_feed"})])
def test_an_old_checkpoint_is_not_shown_as_now(wall, downtime, flags):
    store = Memory()
    live(*wall.play(flow("A")), store=store)
    wall.seconds += downtime
    service = live(store=store)
    assert raised(service) == flags
    assert service.snapshot("A").feed.age_seconds == pytest.approx(downtime, abs=1)
    assert service.snapshot("A").feed.lag_seconds is None


@pytest.mark.parametrize("rate", [1 / 600, 1 / 60, 1 / 5])
def test_a_thin_clustered_symbol_is_never_flagged_even_through_a_reconnect(wall, rate):
    model = Model(("trade",), np.array([0.3 * rate]), np.array([2.0]), np.full((1, 1, 1), 0.7))
    ticks = simulate(model, 250 / rate, seed=3).ticks("A", START)
    settings, seen, items = Settings(events="trades", kernel="exp", refit=600), set(), []

    def look(_):
        if service.symbols and service.snapshot("A").feed.age_seconds < 3600:
            seen.update(raised(service))

    for row, tick in enumerate(pieces(ticks, 1)):
        moment, _ = wall.play(tick)
        items += [*[Outage()] * (row % 100 == 99), moment, look, tick]
    service = new_service([Script(*items, None, lossless=True)], settings=settings)
    asyncio.run(service.run())
    assert seen == set()


@pytest.mark.parametrize(
    ("fault", "flagged"),
    [
        (flow("A", 3, seed=1), True),
        (Dropped("overload", 20, "A"), True),
        (Dropped("duplicate", 500, "A"), False),
        (flow("A", 3, seed=1)[:1], False),
    ],
    ids=["late", "overload", "duplicates", "one late tick"],
)
def test_drops_are_flagged_while_they_are_recent(wall, fault, flagged):
    items = [*wall.play(flow("A")), fault]
    service = live(*items)
    assert raised(service) == ({"dropping_ticks"} if flagged else set())
    assert (service.snapshot("A").feed.dropped_share > 0.01) == flagged
    assert not raised(live(*items, *wall.play(flow("A", 70, start=100))))


def test_the_share_lost_to_outages_counts_the_open_one_and_passes_with_the_window():
    engine = Engine(SETTINGS)
    for item in (flow("A", 200), Outage()):
        engine.feed(item)
    during = engine.snapshot("A", START + 260 * SECOND)
    assert (during.outage_share, "gappy_feed" in during.flags) == (pytest.approx(0.5, 0.02), True)
    engine.feed(flow("A", 60, start=260))
    assert engine.snapshot("A").outage_share == pytest.approx(0.5, 0.02)
    assert np.diff(engine.trace("A", 1, 1).outages) / SECOND == pytest.approx(60, abs=1)
    engine.feed(flow("A", 70, start=320))
    assert "gappy_feed" not in engine.snapshot("A").flags


def skipping(ticks, size, steps):
    numbers = np.cumsum(np.resize(steps, len(ticks))).tolist()
    return [
        ("A", msgpack.packb({"ts": part.time.tolist(), "seq": seq}))
        for part, seq in zip(pieces(ticks, size), numbers, strict=False)
    ]


@pytest.mark.parametrize("steps", [[2], [1000], [1, 3, 2], [1, 1, 2]])
@pytest.mark.parametrize("size", [1, 2])
def test_a_seq_that_keeps_skipping_is_flagged_and_leaves_the_rate_right(caplog, size, steps):
    decoder, ticks = Decoder(), flow("A")
    feed = skipping(ticks, size, steps)
    service = live(*(item for symbol, payload in feed for item in decoder.decode(payload, symbol)))
    fit = service.snapshot("A").fit
    assert sum(fit.events) / fit.duration_seconds == pytest.approx(7, rel=0.05)
    assert raised(service) == {"gappy_feed"}
    assert "the seq of 'A' keeps breaking" in caplog.text


def test_while_warming_up_the_event_that_ends_an_outage_is_not_counted_in_the_rate():
    engine = Engine(SETTINGS)
    for second in range(0, 40, 10):
        engine.feed(Outage())
        engine.update("A", START + np.array([second, second + 1, second + 2]) * SECOND)
    assert engine.intensity("A") == {"trade": 9 / 8}


def test_two_publishers_and_a_skipping_seq_on_a_real_broker():
    require_program("mosquitto")
    ticks, other = flow("TWICE"), flow("A", 30)
    twin = TickBatch.of("TWICE", ticks.time + 200_000)
    pairs = zip(messages(ticks, size=2), messages(twin, size=2), strict=True)
    unnumbered = [
        (symbol, msgpack.packb({"ts": msgpack.unpackb(payload)["ts"]}))
        for pair in pairs
        for symbol, payload in pair
    ]

    async def scenario(broker):
        async with running(new_service([MqttSource(broker.url("ticks/#"))])) as service:
            await asyncio.to_thread(publish, broker.port, unnumbered + skipping(other, 2, [2]))
            await until(lambda: service.engine.totals.received == 2 * len(ticks) + len(other))
        return service

    with Broker("max_queued_messages 10000") as broker:
        service = asyncio.run(scenario(broker))
    assert "doubled_ticks" in raised(service, "TWICE")
    assert raised(service) == {"gappy_feed"}


@pytest.mark.parametrize(
    ("lags", "jitter"),
    [([2e-4], 0), ([2e-4], 1e-4), ([5e-6], 0), ([0.02], 0.01), ([1e-4, 3e-4], 0)],
)
def test_doubled_ticks_are_flagged_at_any_small_lag_also_in_one_member_of_a_group(lags, jitter):
    ticks, random = flow("A"), np.random.default_rng(0)
    shifts = [(lag + random.uniform(-jitter, jitter, len(ticks))) * SECOND for lag in lags]
    twins = [TickBatch.of("A", ticks.time + shift.astype(np.int64)) for shift in shifts]
    echo = TickBatch.of("B", ticks.time + 200_000)
    for copies in (twins, []):
        engine = Engine(dataclasses.replace(SETTINGS, groups={"pair": ("B", "A")}))
        engine.feed(mixed(ticks, echo, *copies))
        assert ("doubled_ticks" in engine.snapshot("pair").flags) == bool(copies)


def rush(start):
    return TickBatch.of(
        "A", START + np.linspace(start * SECOND, (start + 2) * SECOND, 200, dtype=int)
    )


def test_a_finished_burst_stays_finished_through_an_outage_and_a_restart():
    engine, later = Engine(SETTINGS), START + 130 * SECOND
    engine.feed(flow("A"))
    engine.feed(rush(100))
    assert (engine.snapshot("A").bursting, engine.snapshot("A", later).bursting) == (True, False)
    engine.feed(Outage())
    engine.load("A", engine.save("A"))
    assert not engine.snapshot("A", later).bursting
    assert not engine.snapshot("A").bursting
    reports = engine.update("A", later)
    assert [report.phase for report in reports if isinstance(report, Burst)] == ["end"]
    assert (engine.snapshot("A").bursting, engine.snapshot("A").bursts) == (False, 1)


def test_a_young_fit_that_refits_cannot_replace_raises_no_flood_of_bursts():
    spells = [flow("A", 10, start, start + n) for start in range(150, 800, 40) for n in range(3)]
    engine, ticks = Engine(SETTINGS, deferred=True), mixed(flow("A", 900), *spells)
    engine.feed(ticks[:70])
    engine.flush()
    engine.feed(ticks[70:])
    snapshot = engine.snapshot("A")
    assert (snapshot.bursts, "stale_fit" in snapshot.flags) == (0, True)
    engine.flush()
    engine.feed(rush(900))
    assert engine.snapshot("A").bursts == 1
