"""Answering for thousands of symbols without keeping the loop from its ticks."""

import asyncio
import contextlib
import threading
import time
import zlib
from collections.abc import Iterable

from tickhawk.engine.live.intake import SLICE
from tickhawk.engine.live.protocols import Observable, Overview
from tickhawk.engine.model.results import Snapshot

SHARED_SECONDS = 1.0

_GZIP = 16 + zlib.MAX_WBITS


class RecentOverview:
    """One overview without snapshots for all who ask within `SHARED_SECONDS`.

    Its totals are summed over every symbol in one step, and each open page asks once a second.
    """

    def __init__(self, observable: Observable) -> None:
        self._observable = observable
        self._overview: Overview | None = None
        self._expires = 0.0

    def __call__(self) -> Overview:
        if self._overview is None or time.monotonic() >= self._expires:
            self._overview = self._observable.overview(snapshots=False)
            self._expires = time.monotonic() + SHARED_SECONDS
        return self._overview


async def take_snapshots(observable: Observable, symbols: Iterable[str]) -> list[Snapshot]:
    """The snapshots of those symbols, taken a slice at a time."""
    snapshots, turn_ends = [], time.perf_counter() + SLICE
    for symbol in symbols:
        if time.perf_counter() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.perf_counter() + SLICE
        with contextlib.suppress(KeyError):  # Evicted since it was listed.
            snapshots.append(observable.snapshot(symbol))
    return snapshots


async def render(pieces: Iterable[bytes], *, gzip: bool) -> bytes:
    """Join the pieces in a thread, which stops early if the caller is cancelled."""
    abandoned = threading.Event()
    try:
        return await asyncio.to_thread(_join, pieces, gzip, abandoned)
    finally:
        abandoned.set()


def _join(pieces: Iterable[bytes], gzip: bool, abandoned: threading.Event) -> bytes:
    packer = zlib.compressobj(1, wbits=_GZIP) if gzip else None
    parts, turn_ends = [], time.perf_counter() + SLICE
    for piece in pieces:
        parts.append(packer.compress(piece) if packer else piece)
        if time.perf_counter() > turn_ends:
            # The loop lets go of the GIL at each kernel call and each read, and a thread that
            # never paused would keep it for 5 ms every time.
            if abandoned.wait(SLICE / 2):
                break
            turn_ends = time.perf_counter() + SLICE
    return b"".join([*parts, packer.flush()] if packer else parts)
