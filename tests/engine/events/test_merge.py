"""Near ties are one event, in a whole file and in a stream."""

from dataclasses import replace

import numpy as np
import pytest

from tests.engine.events.feeds import DAY, assert_same_however_fed, at, play, rows, ticks, trading
from tickhawk.engine import Settings, fit
from tickhawk.engine.events.whole_file import windows

MERGE = Settings(events="sides", kernel="exp", refit=120, merge=20e-6)


def split_fills(seed, seconds=600):
    """Poisson orders, each as fills 2 to 15 µs apart; and the count of orders."""
    random, orders = np.random.default_rng(seed), trading((0, seconds), ratio=0, seed=seed)
    lags = random.integers(2000, 15_000, (len(orders), 6)).cumsum(axis=1)
    filled = np.arange(6) < random.integers(1, 7, (len(orders), 1))
    side = random.integers(1, 3, len(orders)).repeat(filled.sum(axis=1))
    return ticks((orders[:, None] + lags)[filled], side), len(orders)


def shuffled(batch, seed):
    """Each tick is up to 0.9 s late."""
    delays = np.random.default_rng(seed).integers(0, 9 * 10**8, len(batch))
    return batch[np.argsort(batch.time + delays)]


def test_a_chain_of_close_ticks_of_one_type_is_one_event():
    batch = ticks(np.array([0, 5, 20, 40, 61, 70]) * 1000, ["buy", "sell", *["buy"] * 3, "sell"])
    assert (windows(batch, MERGE)["X"].time // 1000).tolist() == [0, 5, 61, 70]


def test_split_fills_do_not_excite():
    batch, orders = split_fills(0, 1800)
    merged, plain = (fit(batch, replace(MERGE, merge=merge))["X"] for merge in (20e-6, 0))
    assert sum(merged.events) == orders
    assert merged.branching_ratio < 0.1 < 0.6 < plain.branching_ratio


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("merge", [20e-6, 0.3])
def test_a_stream_has_the_events_of_the_whole_file(late, merge):
    (batch, _), settings = split_fills(1), replace(MERGE, merge=merge, lateness=3)
    window, batch = windows(batch, settings)["X"], shuffled(batch, 1) if late else batch
    engine, reports = play(batch, settings)
    state, totals = engine.save("X"), engine.totals
    assert state["window.time"].tolist() == window.time.tolist()
    assert state["window.type"].tolist() == window.type.tolist()
    assert (totals.events, totals.merged) == (len(window.time), len(batch) - len(window.time))
    model, end = rows(reports)[-1].fit.model, int(window.time[-1]) + 10**9
    assert engine.state("X", end) == pytest.approx(window.state(model.decays, end)[:, :1])
    assert_same_however_fed(batch, settings)


def test_a_wrong_timestamp_does_not_stop_the_merging():
    batch, orders = split_fills(2)
    batch.time[np.flatnonzero(np.diff(batch.time) > 10**6)[100]] = at(DAY)[0]
    totals = play(batch, MERGE)[0].totals
    assert (totals.dropped, totals.events) == ({"future": 1}, pytest.approx(orders, abs=1))
    assert_same_however_fed(batch, MERGE)
