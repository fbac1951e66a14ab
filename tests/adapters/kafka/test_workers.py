"""Real `tickhawk run` processes in one group, killed, paused and added while ticks flow."""

import asyncio
import contextlib
import dataclasses
import json
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.adapters.kafka.cluster import PARTITIONS, Cluster
from tests.brokers import free_port
from tests.engine.live.running import SETTINGS, START, flow, until
from tickhawk.adapters.kafka import FeedWriter
from tickhawk.engine import Engine
from tickhawk.engine.ticks import SECOND, TickBatch

GROUPED = dataclasses.replace(SETTINGS, groups={"pair": ("P", "Q")})
OPTIONS = "--events trades --kernel exp --window 120s --refit 10s --min-events 50 --group pair=P,Q"


class Worker:
    def __init__(self, url, log):
        self.port, self.log = free_port(), log
        command = [sys.executable, "-m", "tickhawk.cli", "run", url, "--consumer-group", "desk"]
        command += [*OPTIONS.split(), "--checkpoint-every", "1s", "--listen", f":{self.port}"]
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stderr=file)

    def close(self):
        self.process.kill()
        self.process.wait()
        print(self.log.name, self.log.read_text(), sep="\n")

    def metric(self, name):
        """Its values by symbol, summed over types; empty until the worker serves."""
        assert self.process.poll() is None, self.log.read_text()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        path = "api/snapshot" if name == "events" else "metrics"
        try:
            with direct.open(f"http://127.0.0.1:{self.port}/{path}", timeout=60) as response:
                body = response.read().decode()
        except OSError:
            return {}
        if name == "events":  # The metric counts from when the worker took the symbol.
            return {one["symbol"]: sum(one["events"]) for one in json.loads(body)["symbols"]}
        values, lines = {}, [line for line in body.splitlines() if name in line]
        for family in text_string_to_metric_families("\n".join(lines)):
            for sample in family.samples:
                if sample.name == f"tickhawk_{name}":
                    symbol = sample.labels["symbol"]
                    values[symbol] = values.get(symbol, 0) + sample.value
        return values


async def settled(workers, name, expected):
    """Wait until each worker has some symbols, none has another's, and all have these values."""
    seen = None
    for _ in range(1200):
        shares = [worker.metric(name) for worker in workers]
        seen = {symbol: value for share in shares for symbol, value in share.items()}
        if all(shares) and sum(map(len, shares)) == len(seen) and seen == expected:
            return
        await asyncio.sleep(0.1)
    assert seen == expected
    pytest.fail(f"the symbols are not shared out: {shares}")


def test_counts_and_parameters_are_those_of_an_uninterrupted_run(tmp_path):
    ticks = TickBatch.concatenate([flow(s, 400, seed=n) for n, s in enumerate("ABCDEFGHPQ")])
    ticks = ticks[np.argsort(ticks.time)]
    second = (ticks.time - START) // SECOND
    unbroken = Engine(GROUPED)

    def expected(value):
        return {symbol: value(unbroken.snapshot(symbol)) for symbol in unbroken.symbols}

    async def scenario(cluster, stack):
        url = cluster.topic("ticks", "desk")

        def start(name):
            return stack.enter_context(contextlib.closing(Worker(url, tmp_path / name)))

        async def play(first, last):
            for step in range(first, last, 5):
                unbroken.feed(batch := ticks[(second >= step) & (second < step + 5)])
                await feed.send(batch)
                await asyncio.sleep(0.01)

        async def caught_up(*workers):
            await settled(workers, "events", expected(lambda s: sum(s.events)))

        one, two = start("one"), start("two")
        async with FeedWriter(url, GROUPED.groups) as feed:
            await play(0, 100)
            await caught_up(one, two)
            await until(
                lambda: all(cluster.checkpoint("ticks", "desk", n) for n in range(PARTITIONS))
            )
            await play(100, 150)
            two.process.kill()
            await play(150, 200)
            await caught_up(one)

            three = start("three")
            await play(200, 250)
            await caught_up(one, three)

            # Paused with ticks that it has not saved, it wakes as a stale owner.
            await play(250, 300)
            one.process.send_signal(signal.SIGSTOP)
            await play(300, 350)
            await caught_up(three)
            one.process.send_signal(signal.SIGCONT)
            await until(lambda: "lost partition" in one.log.read_text())
            await play(350, 400)
        await caught_up(one, three)

        last_fits = pytest.approx(expected(lambda s: s.fit.end / SECOND), abs=1e-3, rel=0)
        await settled((one, three), "last_fit_timestamp_seconds", last_fits)
        for name, value in (
            ("branching_ratio", lambda s: s.branching_ratio),
            ("baseline_per_second", lambda s: s.fit.model.baseline.sum()),
            ("decay_per_second", lambda s: s.fit.model.decays[0]),
        ):
            assert one.metric(name) | three.metric(name) == pytest.approx(expected(value), rel=1e-4)
        for worker in (one, three):
            worker.process.terminate()
        assert [worker.process.wait(60) for worker in (one, three)] == [0, 0]
        assert "symbols at offset" in three.log.read_text()

    with Cluster() as cluster, contextlib.ExitStack() as stack:
        asyncio.run(scenario(cluster, stack))
