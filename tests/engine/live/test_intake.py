import asyncio

import pytest

from tests.engine.live.running import Script
from tickhawk.engine.live import intake
from tickhawk.engine.ticks import Dropped


@pytest.mark.parametrize(
    ("costs", "queued"),
    [([0.01] + [0.00005] * 200, False), ([0.00005] * 200 + [0.001] * 200, True)],
    ids=["one slow item", "slower than reading"],
)
def test_only_lasting_slowness_makes_a_queue(monkeypatch, costs, queued):
    clock, costs = [1.0], iter(costs)
    monkeypatch.setattr(intake, "perf_counter", lambda: clock[0])

    class Reading(Script):
        async def __aiter__(self):
            for _ in range(400):
                clock[0] += 0.0001
                yield Dropped("malformed")

    def handle(item, source):
        clock[0] += next(costs, 0)

    taker = intake.Intake(Reading(), handle, limit=10**6)
    asyncio.run(taker.read())
    assert bool(taker.inbox) == queued
