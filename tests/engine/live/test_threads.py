"""Refits on several cores give what one core gives."""

import threading
import time

import pytest

from tests.engine.live.running import SETTINGS, Collector, finished, flow, mixed
from tests.replay.test_driver import Batches
from tickhawk.engine import Engine, Settings
from tickhawk.engine.live import threads
from tickhawk.engine.model.records import plain
from tickhawk.engine.stream.refit import Refit
from tickhawk.replay.driver import Replay

TICKS = mixed(*(flow(symbol, seconds=200, seed=seed) for seed, symbol in enumerate("ABCDEF")))


@pytest.fixture
def fitters(monkeypatch):
    """The threads that fit. The first symbol's refits end after those that began later."""
    seen, run = set(), Refit.run

    def noted(job):
        seen.add(threading.current_thread().name)
        time.sleep(0.02 * (job.symbol == "A"))
        run(job)

    monkeypatch.setattr(Refit, "run", noted)
    return seen


def test_a_replay_gives_the_same_reports_in_the_same_order(fitters, monkeypatch):
    def results(cores):
        monkeypatch.setattr(threads, "usable_cores", lambda: cores)
        settings = Settings(window=120, min_events=50, groups={"G": ("E", "F")})
        replay = Replay(Batches(TICKS, 1500), Engine(settings))
        return plain(list(replay)), replay.engine.totals

    monkeypatch.setattr(threads, "_SECONDS_A_THREAD", 1e-9)
    alone = results(1)
    assert len(alone[0]) > 30
    assert len(fitters) == 1
    assert results(4) == alone
    assert len(fitters) > 2


def test_a_service_reports_refits_in_the_order_of_one_worker(fitters):
    def results(workers):
        sink = Collector()
        finished(TICKS, lossless=True, sinks=[sink], settings=SETTINGS, workers=workers)
        return [(report.symbol, plain(report.fit)) for report in sink.reports]

    alone = results(1)
    assert [symbol for symbol, _ in alone] == list("ABCDEF")
    assert results(4) == alone
    assert "tickhawk-refit_1" in fitters


@pytest.mark.parametrize(("seconds", "expected"), [(0.0005, 1), (0.004, 3), (1.0, 8)])
def test_threads_follow_the_cost_of_the_latest_refits(seconds, expected, monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    count = threads.RefitThreads()
    count.note(20.0, 1)  # It waited for the compiler.
    for _ in range(100):
        count.note(10 * seconds, 10)
    assert count.useful == expected
