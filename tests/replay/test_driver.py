"""The replay driver and its pace."""

import asyncio
import time

import pytest

from tests.cli.ticks import market
from tickhawk.engine import Engine, InputError, Settings, TickBatch
from tickhawk.engine.model.records import plain
from tickhawk.engine.ticks import SECOND
from tickhawk.replay.driver import Replay
from tickhawk.replay.pacing import Pacer
from tickhawk.replay.summary import summarise

SETTINGS = Settings(events="sides", window=120)


class Batches:
    """A reader that hands ticks out in batches of one size."""

    def __init__(self, ticks, size):
        self._ticks, self._size, self.progress = ticks, size, 0.0

    def __iter__(self):
        for start in range(0, len(self._ticks), self._size):
            self.progress = min((start + self._size) / len(self._ticks), 1.0)
            yield self._ticks[start : start + self._size]


def replay_of(size):
    return Replay(Batches(market()[0], size), Engine(SETTINGS))


def test_the_size_of_batches_changes_nothing():
    def results(size):
        replay = replay_of(size)
        return plain(list(replay)), [one.record() for one in summarise(replay.engine)[0]]

    whole = results(10**6)
    assert len(whole[0]) > 10
    assert results(7) == whole


def test_progress_rises_inside_a_large_batch():
    replay = replay_of(10**6)
    shares = [replay.progress or 0 for _ in replay.steps()]
    assert shares == sorted(shares)
    assert 0 < shares[1] < shares[-1] == 1


def test_looking_at_a_playing_replay_changes_nothing():
    async def watched(replay):
        reports = []
        async for _, new in replay.play(speed=3000):
            reports += new
            for snapshot in replay.overview().snapshots:
                assert snapshot.time >= snapshot.last_event_time
                replay.trace(snapshot.symbol, 10, 20)
        return reports

    assert plain(asyncio.run(watched(replay_of(100)))) == plain(list(replay_of(100)))


def test_no_tick_leaves_before_its_time_and_a_late_one_keeps_its_place():
    times = [0, 0, SECOND, SECOND // 2, 3 * SECOND]

    async def released():
        pacer, began, found = Pacer(20), time.monotonic(), []
        async for part in pacer.release(TickBatch.of("A", times)):
            assert (time.monotonic() - began) * 20 * SECOND >= part.time.max()
            assert pacer.now <= part.time.max()
            found += part.time.tolist()
        return found

    assert asyncio.run(released()) == times


@pytest.mark.parametrize("speed", [0, -1, float("inf"), float("nan")])
def test_a_speed_must_be_positive(speed):
    with pytest.raises(InputError, match="above 0"):
        Pacer(speed)
