"""Answering for thousands of symbols without keeping the loop from its ticks."""

import asyncio
import contextlib
import threading
import time
import zlib
from collections.abc import Iterable
from dataclasses import replace

from tickhawk.engine.live.intake import SLICE
from tickhawk.engine.live.protocols import Observable, Overview

_GZIP = 16 + zlib.MAX_WBITS


async def take_overview(observable: Observable, symbols: Iterable[str]) -> Overview:
    """An overview of those symbols, taken a slice at a time."""
    snapshots, turn_ends = [], time.perf_counter() + SLICE
    for symbol in symbols:
        if time.perf_counter() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.perf_counter() + SLICE
        with contextlib.suppress(KeyError):  # Evicted since it was listed.
            snapshots.append(observable.snapshot(symbol))
    return replace(observable.overview(snapshots=False), snapshots=snapshots)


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
