"""What a scrape of many symbols costs, and how long it keeps the loop from its ticks.

Times are the CPU time of the process, so that other programs do not count as pauses.
"""

import asyncio
import time
from collections.abc import Awaitable

import aiohttp
import numpy as np

from benchmarks.harness import report
from tickhawk.adapters.server import serve
from tickhawk.engine import Engine, Model, Settings, simulate
from tickhawk.engine.live import Service


def main(symbols: int = 5000) -> None:
    asyncio.run(_measure(symbols))


async def _measure(symbols: int) -> None:
    engine = Engine()
    times = simulate(Model.of(baseline=2, decays=10, weights=0.5), 300, seed=0).ticks("S", 0).time
    engine.update("S", times)
    state = engine.save("S")
    engine.remove("S")
    for index in range(symbols):
        engine.load(f"S{index}", state)

    async with serve(Service(engine, []), port=0) as (host, port), aiohttp.ClientSession() as http:

        async def scrape() -> bytes:
            async with http.get(f"http://{host}:{port}/metrics") as response:
                return await response.read()

        series = (await scrape()).count(b"\ntickhawk_")
        began = time.process_time()
        await scrape()
        seconds = time.process_time() - began
        alone = await _turns_during(asyncio.sleep(2))
        scraped = await _turns_during(scrape())

    name = f"Scrape of {symbols:,} symbols"
    report(f"{name}: CPU seconds", seconds, f"{series:,} series")
    report(f"{name}: longest pause of the loop, ms", scraped.max() * 1e3, _without(alone.max()))
    report(f"{name}: share of the tick rate kept meanwhile", alone.mean() / scraped.mean())


def _without(seconds: float) -> str:
    return f"{seconds * 1e3:.1f} ms with no scrape"


async def _turns_during(work: Awaitable[object]) -> np.ndarray:
    """The seconds that each turn takes of a loop that feeds an engine 100 ticks a turn."""
    task = asyncio.ensure_future(work)
    engine, batch = Engine(Settings(refit=None, window=60)), np.arange(100) * 10**7
    stamps = [time.process_time()]
    while not task.done():
        engine.update("S", batch + len(stamps) * 10**9)
        await asyncio.sleep(0)
        stamps.append(time.process_time())
    await task
    return np.diff(stamps)


if __name__ == "__main__":
    main()
