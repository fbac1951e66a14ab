import asyncio
import threading

import numba

from tests.engine.live.running import Script, flow, new_service, until


def test_a_stop_cuts_the_compiler_short_and_nothing_is_read_or_written(monkeypatch):
    started, asked, compiled = threading.Event(), threading.Event(), []

    def cold_start(settings, traces):
        started.set()
        assert asked.wait(60)
        compiled.append(numba.njit(lambda: 1)())

    async def scenario():
        running = asyncio.create_task(service.run())
        await until(started.is_set)
        service.stop()
        asked.set()
        await running

    monkeypatch.setattr("tickhawk.engine.live.compiling.precompile_feed", cold_start)
    service = new_service([Script(flow("A"))], store=object())
    asyncio.run(scenario())
    assert not compiled
    assert service.engine.totals.received == 0
    assert numba.njit(lambda: 2)() == 2
