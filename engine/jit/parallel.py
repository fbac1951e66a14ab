"""Other processes that compile kernels into the cache, since numba compiles one at a time.

Nothing depends on them. The caller compiles whatever it needs and does not find, so a process that
fails or comes late costs only time.
"""

import contextlib
import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from numba.core import config, event

from tickhawk.engine.jit.cache import MISSED
from tickhawk.engine.machine import spare_memory, usable_cores

Task = Callable[[], object]
"""Calls some kernels. It can be pickled."""

_BYTES_A_PROCESS = 400e6
_MOST_PROCESSES = 4
_in_use = threading.Lock()


class _Starter(event.Listener):  # type: ignore[misc]
    def __init__(self, tasks: Sequence[Task]) -> None:
        self._tasks = tasks
        self.processes: list[subprocess.Popen[bytes]] = []

    def on_start(self, miss: event.Event) -> None:
        tasks, self._tasks = self._tasks, ()
        count = min(len(tasks), _room()) if tasks else 0
        for first in range(count):
            with contextlib.suppress(OSError):
                self._start(tasks[first::count])

    def on_end(self, miss: event.Event) -> None:
        pass

    def _start(self, tasks: Sequence[Task]) -> None:
        # Not `multiprocessing`, which would run the user's script again, or fork its threads.
        # In a group of its own it is out of reach of the terminal's Ctrl-C.
        same = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        same |= {"NUMBA_CACHE_DIR": config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as module; module.serve()"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | same,
            process_group=0,
        )
        self.processes.append(process)
        assert process.stdin
        process.stdin.write(pickle.dumps(tasks))


@contextlib.contextmanager
def in_parallel(tasks: Sequence[Task]) -> Iterator[None]:
    """If a kernel is missing from the cache, let the spare cores run `tasks` until the block ends.

    With a warm cache it starts nothing, and inside another such block it adds nothing.
    """
    if not _in_use.acquire(blocking=False):
        yield
        return
    starter = _Starter(tasks)
    try:
        with event.install_listener(MISSED, starter):
            yield
    finally:
        _in_use.release()
        for process in starter.processes:
            with process:
                process.kill()


def _room() -> int:
    """How many processes can run beside this one."""
    # In a frozen or embedding program the executable is no Python; a pool already fills the cores.
    is_python = os.path.basename(sys.executable or "").startswith("python")
    if not is_python or hasattr(sys, "frozen") or multiprocessing.parent_process():
        return 0
    return int(min(usable_cores() - 1, spare_memory() / _BYTES_A_PROCESS - 1, _MOST_PROCESSES))


def serve() -> None:
    """Run the tasks that come on stdin. Its end means that the parent has died."""

    def die_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    gc.set_threshold(20_000)  # The compiler makes many lasting objects.
    tasks = pickle.load(sys.stdin.buffer)
    threading.Thread(target=die_with_parent, daemon=True).start()
    for task in tasks:
        task()
    os._exit(0)
