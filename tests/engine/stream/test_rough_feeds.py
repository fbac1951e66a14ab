"""Seeded feeds with every fault at once: however they are cut up, the results are the same."""

import numpy as np
import pytest

from tests.engine.textbook import EPOCH, SECOND
from tickhawk.engine import Dropped, Engine, Outage, Settings, Snapshot, TickBatch
from tickhawk.engine.model.records import plain, snapshot_record

SYMBOLS = ("A", "B", "C")


def draw_settings(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    return Settings(
        events=pick("auto", "trades", "sides", "all"),
        kernel=pick("exp", "multiscale"),
        window=pick(20, 60),
        refit=pick(None, 7, 30),
        min_events=pick(3, 20),
        max_window_events=pick(20, 50, 10**6),
        lateness=pick(0, 1),
        half_life=pick(None, None, 15),
        groups=pick({}, {"G": ("A", "B")}),
        false_alarms_per_hour=pick(0.1, 100),
        horizons=2,
    )


def draw_items(random):
    """Ties, bursts, long silences, late and far-future ticks, with outages between the batches."""
    now = EPOCH
    for _ in range(6):
        count = random.integers(1, 200)
        scales = random.choice([0, 1e-3, 0.3, 100], count, p=[0.15, 0.35, 0.495, 0.005])
        time = now + np.cumsum(random.exponential(scales) * SECOND).astype(np.int64)
        now = int(time[-1])
        errors = random.choice([0, -0.5, -5, 10, 1e6], count, p=[0.9, 0.06, 0.02, 0.01, 0.01])
        kind = random.choice(4, count, p=[0.7, 0.1, 0.1, 0.1])
        side = random.choice(3, count, p=[0.04, 0.48, 0.48])
        symbol = random.choice(SYMBOLS, count, p=[0.6, 0.1, 0.3])
        yield TickBatch.of(symbol, time + (errors * SECOND).astype(np.int64), kind, side)
        others = (Outage(), Outage(("A",), now + SECOND, now + 9 * SECOND), Dropped("gap", 2, "C"))
        yield others[random.integers(3)]
        now += int(random.choice([0, 15, 200], p=[0.6, 0.3, 0.1])) * SECOND


def whole(engine, batch):
    return engine.feed(batch)


def in_pieces(engine, batch):
    return [report for m in range(0, len(batch), 7) for report in engine.feed(batch[m : m + 7])]


def one_by_one(engine, batch):
    reports = []
    for code, time, kind, side in zip(
        batch.symbol, batch.time, batch.kind, batch.side, strict=True
    ):
        words = ("trade", "add", "cancel", "quote")[kind], (None, "buy", "sell")[side]
        reports += engine.update(batch.symbols[code], time, *words)
    return reports


def after_a_restore(engine, batch):
    for name in engine.symbols:
        engine.load(name, engine.save(name))
    return engine.feed(batch)


def watched(engine, batch):
    for name in engine.symbols:
        later = engine.snapshot(name).time + 3 * SECOND
        assert np.isfinite(engine.snapshot(name, later).intensity).all()
        assert np.isfinite(engine.trace(name, 10, 5).intensity).all()
        engine.forecast(name, 1, paths=0)
        engine.scores(name)
    return engine.feed(batch)


def outcome(settings, items, send):
    engine, reports = Engine(settings), []
    for item in items:
        reports += send(engine, item) if isinstance(item, TickBatch) else engine.feed(item)
        totals = engine.totals
        kept = totals.events + totals.merged + totals.held
        assert totals.received == kept + sum(totals.dropped.values())
    reports += [*engine.flush(), *map(engine.snapshot, engine.symbols)]
    rows = [record(report, settings) for report in reports]
    return rows, [plain(engine.scores(name)) for name in engine.symbols]


def record(report, settings):
    if not isinstance(report, Snapshot):
        return plain(report)
    row = snapshot_record(report)
    if settings.refit is None:
        del row["health"]  # With no refit to do it, a reading renews it.
    if settings.refit is None or settings.max_window_events < 100:
        del row["surprise"]  # Of its 100 events, those past the window go when room is needed.
    return row


@pytest.mark.parametrize("seed", range(4, 10))
def test_batch_size_restores_and_readings_change_nothing(seed):
    random = np.random.default_rng(seed)
    settings, items = draw_settings(random), list(draw_items(random))
    expected = outcome(settings, items, whole)
    for send in (in_pieces, one_by_one, after_a_restore, watched):
        assert outcome(settings, items, send) == expected, send.__name__
