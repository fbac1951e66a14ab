"""The tables of docs/sizing.md: `python -m benchmarks.sizing` prints them, `--write` puts them in.

Every cost is CPU time, at the default window, refit period and diagnostics. Each tick of the intake
has a price and a size, and is timed from fetching its message to the updated state.
"""

import asyncio
import itertools
import math
import os
import platform
import re
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tests.adapters.kafka.cluster import Cluster
from tickhawk.adapters.checkpoint.encoding import encode
from tickhawk.adapters.kafka import KafkaSource
from tickhawk.adapters.metrics.collector import exposition
from tickhawk.adapters.wire import Encoder
from tickhawk.engine import Engine, Model, Settings, TickBatch, precompile, simulate
from tickhawk.engine.events.types import event_types
from tickhawk.engine.live import Service
from tickhawk.engine.ticks import SECOND

PAGE = Path(__file__).parents[1] / "docs" / "sizing.md"
MODELS = {"1": Settings(events="trades"), "6": Settings(events="book")}
"""By their number of event types."""
RATES = (1, 100, 1000)
DEPLOYMENTS = ((1000, 100), (10_000, 100))
"""Symbols, and ticks a second of each."""

_START = 1_723_161_600 * SECOND
_PERIOD = 30
"""Seconds between refits, and between checkpoints."""
_SCRAPE_EVERY = 15
_MESSAGES_A_SECOND = 10
"""Of each symbol, at most: producers gather ticks for 100 ms."""
_LOAD = 0.5
_BASE_MEMORY = """
import resource, tickhawk.adapters.kafka, tickhawk.adapters.server, tickhawk.engine as engine
engine.precompile()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@dataclass(frozen=True)
class Symbol:
    """What one symbol costs once its window is full. Seconds, and bytes.

    Memory is what it holds between refits, and the checkpoint is before compression. Over some
    hours, the ratio history and the times that tell a repeated tick add up to 17 kB to each.
    """

    refit: float
    memory: int
    checkpoint: int
    saving: float


@dataclass(frozen=True)
class Intake:
    """Seconds."""

    message: float
    tick: float
    scrape: float


def flow(settings: Settings, rate: float, seconds: float, symbol: str = "S") -> TickBatch:
    """Ticks with a branching ratio of 0.6, spread over two time scales and all the types."""
    types = event_types(settings.events).names
    mix = (np.eye(len(types)) + 1 / len(types)) / 2
    model = Model.of(
        baseline=np.full(len(types), 0.4 * rate / len(types)),
        decays=(30 * rate, rate),
        weights=np.stack([0.3 * mix] * 2, axis=-1),
        types=types,
    )
    return simulate(model, seconds, seed=0).ticks(symbol, _START)


def measure_symbol(settings: Settings, rate: float) -> Symbol:
    # A whole cycle of refits, since only some of them bring the costly diagnostics.
    refits = 20
    filling = round(1.5 * min(settings.window, settings.max_window_events / rate) / _PERIOD)
    ticks = flow(settings, rate, (filling + refits) * _PERIOD)
    edges = np.searchsorted(ticks.time, _START + np.arange(filling + refits + 1) * _PERIOD * SECOND)
    batches = [ticks[start:stop] for start, stop in itertools.pairwise(edges)]

    def refit() -> int:
        jobs = engine.due()
        for job in jobs:
            job.run()
            engine.apply(job)
        return len(jobs)

    tracemalloc.start()
    engine, memory = Engine(settings, deferred=True), 0
    for number, batch in enumerate(batches[:filling], 1):
        engine.feed(batch)
        if number in (filling // 4, filling):
            refit()
        memory = max(memory, tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    seconds, count = 0.0, 0
    for batch in batches[filling:]:
        engine.feed(batch)
        start = time.process_time()
        count += refit()
        seconds += time.process_time() - start
    start = time.process_time()
    size = sum(map(len, encode({"S": engine.save("S")})))
    saving = time.process_time() - start
    return Symbol(seconds / count, memory, size, saving)


def measure_intake(settings: Settings) -> Intake:
    """A line through the costs of messages of one tick and of a thousand."""
    small, _ = asyncio.run(_follow(settings, batch=1, messages=2500))
    large, scrape = asyncio.run(_follow(settings, batch=1000, messages=100))
    tick = (large - small) / 999
    return Intake(small - tick, tick, scrape)


async def _follow(settings: Settings, batch: int, messages: int) -> tuple[float, float]:
    """A Kafka worker's seconds for each message, with models in force; and each symbol scraped."""
    symbols, lead = [f"S{number}" for number in range(16)], 2000
    # No refit falls due while the clock runs.
    engine = Engine(replace(settings, refit=86_400.0), deferred=True)
    ticks = flow(settings, 100, 1.2 * (lead + batch * messages) / 100)[: lead + batch * messages]
    prices, sizes = np.random.default_rng(0).random((2, len(ticks)))
    ticks = replace(ticks, price=prices, size=sizes)
    with Cluster() as cluster:
        url = cluster.topic("ticks", "sizing", options="", partitions=len(symbols))
        for number, symbol in enumerate(symbols):
            own = replace(ticks, symbols=(symbol,))
            engine.feed(own[:lead])
            records = Encoder(batch=batch).encode(own[lead:])
            cluster.put("ticks", ((key.encode(), value) for key, value in records), number)
        engine.flush()
        service = Service(engine, [KafkaSource(url, "sizing", math.inf)])
        running = asyncio.create_task(service.run())
        while not (service.ready or running.done()):
            await asyncio.sleep(0.001)
        start, first = time.process_time(), engine.totals.received
        while engine.totals.received < len(symbols) * len(ticks) and not running.done():
            await asyncio.sleep(0.05)
        seconds = (time.process_time() - start) * batch / (engine.totals.received - first)
        b"".join(exposition(overview := service.overview()))
        start = time.process_time()
        # Many copies of each symbol, so that what a scrape costs once does not count.
        copies = [
            replace(service.snapshot(s), symbol=f"{s}-{n}") for s in symbols for n in range(20)
        ]
        b"".join(exposition(replace(overview, snapshots=copies)))
        scrape = (time.process_time() - start) / len(copies)
        service.stop()
        await running
    return seconds, scrape


def deployment(symbols: int, rate: int, each: Symbol, intake: Intake, base: int) -> list[str]:
    """The workers, memory and checkpoint traffic for so many symbols, if every tick is an event.

    It leaves out uneven symbols; the CPU's caches, which serve thousands of symbols worse than 16;
    real data, on which a fit may take more steps; and the brokers, their replication, the network
    and Prometheus. It also leaves out passing copies: a refit copies its window, a checkpoint
    copies one partition's symbols about three times over, and librdkafka holds up to 64 MB.
    """
    ticks = symbols * (min(rate, _MESSAGES_A_SECOND) * intake.message + rate * intake.tick)
    refits = symbols * each.refit / _PERIOD
    rest = symbols * (each.saving / _PERIOD + intake.scrape / _SCRAPE_EVERY)
    # A worker has one core for its loop, and one for refits.
    workers = math.ceil(max(ticks + rest, refits) / _LOAD)
    return [
        f"{symbols:,}",
        f"{symbols * rate:,}",
        f"{workers:,}",
        _bytes(workers * base + symbols * each.memory),
        f"{_bytes(symbols * each.checkpoint / _PERIOD)}/s",
    ]


def tables() -> dict[str, str]:
    """By the name of its place in the page."""
    # First, since a child's peak starts from its parent's; and twice, since compiling adds to it.
    peak = min(int(subprocess.check_output([sys.executable, "-c", _BASE_MEMORY])) for _ in range(2))
    base = peak if sys.platform == "darwin" else peak * 1024
    for settings in MODELS.values():
        precompile(settings)
        measure_symbol(settings, 1)
    intakes = {name: measure_intake(settings) for name, settings in MODELS.items()}
    costs = {(name, rate): measure_symbol(MODELS[name], rate) for name in MODELS for rate in RATES}
    intake_rows = (
        [name, *(f"{_figure(t * 1e6)} µs" for t in (cost.message, cost.tick, cost.scrape))]
        for name, cost in intakes.items()
    )
    symbol_rows = (
        [
            *(name, f"{rate:,}", f"{_figure(cost.refit * 1e3)} ms"),
            *(_bytes(cost.memory), _bytes(cost.checkpoint), f"{_figure(cost.saving * 1e3)} ms"),
        ]
        for (name, rate), cost in costs.items()
    )
    deployment_rows = (
        [name, *deployment(symbols, rate, costs[name, rate], intakes[name], base)]
        for name in MODELS
        for symbols, rate in DEPLOYMENTS
    )
    return {
        "machine": f"Measured on {_processor()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}. A worker with no symbols takes {_bytes(base)}.",
        "intake": _table("Types | A message | Each tick in it | Scraping a symbol", intake_rows),
        "symbol": _table(
            "Types | Events a second | A refit | Memory | Checkpoint | Saving it",
            symbol_rows,
        ),
        "deployments": _table(
            "Types | Symbols | Ticks a second | Workers | Memory | Checkpoint traffic",
            deployment_rows,
        ),
    }


def _table(heading: str, rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {line} |" for line in (heading, *map(" | ".join, rows))]
    return "\n".join([lines[0], "|---" * len(heading.split("|")) + "|", *lines[1:]])


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _bytes(count: float) -> str:
    power = min(int(math.log10(count) // 3), 4)
    return f"{_figure(count / 1000**power)} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def main(*, write: bool = False) -> None:
    made = tables()
    print("", *made.values(), sep="\n\n")
    if write:
        page = PAGE.read_text("utf-8")
        for name, text in made.items():
            before, start, rest = page.partition(f"<!-- {name} -->\n")
            page = f"{before}{start}{text}\n{rest[rest.index('<!-- end -->') :]}"
        PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main(write="--write" in sys.argv[1:])
