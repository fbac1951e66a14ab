"""Compiling the kernels off the loop, in a way that a request to stop can cut short."""

import asyncio
import contextlib
import threading
from collections.abc import Callable

from numba.core import event

from tickhawk.engine.jit.cache import MISSED
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.precompile import precompile_feed


class _Stopped(BaseException):
    """Unwinds the compiler as Ctrl-C would; it takes an `Exception` for a fault in the kernel."""


class _Brake(event.Listener):  # type: ignore[misc]
    def __init__(self, stopping: Callable[[], bool]) -> None:
        self._stopping = stopping
        self._thread = threading.get_ident()

    def on_start(self, step: event.Event) -> None:
        # Listeners hear every thread, and another may be compiling something else.
        if self._stopping() and threading.get_ident() == self._thread:
            raise _Stopped

    def on_end(self, step: event.Event) -> None:
        pass


async def compile_kernels(settings: Settings, stopping: Callable[[], bool]) -> None:
    """Run `precompile` on a thread, and give up at the compiler's next pass once `stopping()`.

    The thread cannot just be left behind: a process that exits while LLVM runs may crash.
    """

    def work() -> None:
        brake = _Brake(stopping)
        with (
            contextlib.suppress(_Stopped),
            event.install_listener("numba:run_pass", brake),
            event.install_listener(MISSED, brake),
        ):
            precompile_feed(settings, traces=True)

    await asyncio.to_thread(work)
