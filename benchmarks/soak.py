"""Memory over a long run: 1,000 symbols and 20 million ticks through the decoder and the service.

Refits, checkpoints, a sink and scrapes all run. The windows are full after a fifth of the ticks;
the peak of memory in the last three tenths is compared with that in the fourth and fifth.
"""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from benchmarks.feeds import TICKS_PER_MESSAGE, messages
from benchmarks.harness import report
from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.adapters.wire import Decoder
from tickhawk.engine import Engine, Settings
from tickhawk.engine.live import Service
from tickhawk.engine.model.results import Report
from tickhawk.engine.ticks import Item

SYMBOLS = 1000
ROUNDS = 200
STATUS = Path("/proc/self/status")


def peak_megabytes() -> float:
    """The most resident memory since the last call. Linux can reset that mark."""
    kilobytes = int(STATUS.read_text().partition("VmHWM:")[2].split()[0])
    STATUS.with_name("clear_refs").write_text("5")
    return kilobytes * 1024 / 1e6


class Soak:
    """The source and the sink."""

    name = "soak"
    lossless = True

    def __init__(self, store: CheckpointFolder) -> None:
        self.peaks: list[float] = []
        self.engine = Engine(Settings(), deferred=True)
        self.service = Service(self.engine, [self], [self], store=store, checkpoint_every=5)

    async def __aiter__(self) -> AsyncIterator[Item]:
        decoder = Decoder()
        for count, (symbol, payload) in enumerate(messages(SYMBOLS, ROUNDS, rate=2), 1):
            for item in decoder.decode(payload, symbol):
                yield item
            if count % SYMBOLS == 0:
                await asyncio.sleep(0.6)  # A lull, so that each symbol is refitted many times.
            if count % (SYMBOLS * ROUNDS // 10) == 0:
                self.service.overview()
                self.peaks.append(peak_megabytes())

    async def publish(self, report: Report) -> None:
        pass


def main() -> None:
    if not STATUS.exists():
        print("| the soak reads Linux's /proc | | | not run | |", flush=True)
        return
    peak_megabytes()
    with tempfile.TemporaryDirectory() as folder, CheckpointFolder(folder) as store:
        soak = Soak(store)
        asyncio.run(soak.service.run())
    totals, peaks = soak.engine.totals, soak.peaks
    detail = f"peak MB by tenths: {', '.join(f'{peak:.0f}' for peak in peaks)}"
    growth = max(peaks[-3:]) / max(peaks[3:5])
    report("Soak: final memory / with windows full", growth, detail, at_most=1.1)
    lost = SYMBOLS * ROUNDS * TICKS_PER_MESSAGE - totals.events
    detail = f"{totals.events:,} events, {totals.refits.get('ok', 0):,} refits"
    report("Soak: ticks lost", lost, detail, at_most=0)


if __name__ == "__main__":
    main()
