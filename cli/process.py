"""What a command changes in its own process, and the library must not in another's."""

import _thread
import atexit
import contextlib
import gc
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import NoReturn

from tickhawk.cli.logs import redact_tracebacks

_RETRY_SECONDS = 0.02


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that unfinished files are cleared away."""


class HungUp(KeyboardInterrupt):
    """SIGHUP, likewise."""


_RAISED: dict[int, type[KeyboardInterrupt]] = {
    signal.SIGINT: KeyboardInterrupt,
    signal.SIGTERM: Terminated,
}
if sys.platform != "win32":
    _RAISED[signal.SIGHUP] = HungUp


def prepare_process() -> None:
    """Make the standard streams safe to print to, and start-up short."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    redact_tracebacks()
    # Importing numba makes a great many lasting objects. Searching them for garbage, as they are
    # made and again at exit, would take a quarter of a short run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # Our matrices are small, and idle BLAS threads spin on the cores that the refits need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def discard_unwritable_output() -> None:
    """Python flushes its streams as it exits, and would fail on a closed pipe or terminal."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def signals_as_exceptions() -> Iterator[None]:
    """Raise Ctrl-C, SIGTERM and SIGHUP as kinds of `KeyboardInterrupt`, where they can unwind."""
    with contextlib.ExitStack() as stack:
        for number in _RAISED:
            ignored = signal.getsignal(number) is signal.SIG_IGN
            if threading.current_thread() is threading.main_thread() and not ignored:
                stack.callback(signal.signal, number, signal.signal(number, _on_signal))
        yield


def _on_signal(number: int, frame: FrameType | None) -> None:
    def interrupt() -> NoReturn:
        raise _RAISED[number]

    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if any(module.startswith("llvmlite.") for module in modules):
        # The compiler calls back through ctypes, which would print the exception and go on.
        retry = threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [number])
        retry.daemon = True
        retry.start()
        return
    try:
        loop = sys.modules["asyncio"].get_running_loop()
    except (KeyError, AttributeError, RuntimeError):
        loop = None
    if loop is None:
        interrupt()
    # Raised between tasks, it makes `asyncio.run` cancel them all in good order.
    loop.call_soon_threadsafe(interrupt)
