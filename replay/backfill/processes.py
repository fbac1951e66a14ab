"""Local worker processes that outlive one another's death, and do not outlive their parent.

`ProcessPoolExecutor` does neither: one killed worker breaks the pool, without saying whose task
it was. Importing this module must not load numpy or polars; see `_serve`.
"""

import logging
import logging.handlers
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any

from tickhawk.engine.errors import InputError

ATTEMPTS = 3

_THREAD_LIMITS = (
    "POLARS_MAX_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
)

logger = logging.getLogger(__name__)


class Processes(ThreadPoolExecutor):
    """Each thread has a process, started when needed. Leaving `with` ends them, busy or not."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "tickhawk-backfill")
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._closed = False
        # A killed process cannot clear its temporary files away itself.
        self._scratch = tempfile.TemporaryDirectory(prefix="tickhawk-")

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Call a function in a process; if that is killed, in another."""
        return super().submit(self._call, (fn, args, kwargs))

    def __exit__(self, *_: object) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.process.kill()
        self.shutdown()
        for worker in self._workers.values():
            worker.close()
        self._scratch.cleanup()

    def _call(self, call: tuple[Any, ...]) -> Any:
        thread = threading.get_ident()
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                worker = self._workers.get(thread) or _Worker(self._scratch.name)
                self._workers[thread] = worker
            try:
                good, value = worker.call(call)
            except (EOFError, OSError):
                with self._lock:
                    self._workers.pop(thread).close()
                if not self._closed:
                    logger.warning("a worker process died, with status %s", worker.process.exitcode)
            else:
                if good:
                    return value
                raise value
        raise InputError(f"its worker died {ATTEMPTS} times; if for memory, try fewer --workers")


class _Worker:
    def __init__(self, scratch: str) -> None:
        # Not `fork`: polars and numba have threads and locks that would not survive it.
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, scratch), daemon=True)
        self.process.start()
        theirs.close()

    def call(self, call: tuple[Any, ...]) -> Any:
        self._pipe.send(call)
        while isinstance(answer := self._pipe.recv(), logging.LogRecord):
            logging.getLogger(answer.name).handle(answer)
        return answer

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self._pipe.close()


def _serve(pipe: Any, scratch: str) -> None:
    # The processes already fill the cores. These are read when numpy and polars are imported.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    tempfile.tempdir = scratch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, args=(scratch,), daemon=True).start()
    queue: Any = SimpleNamespace(put_nowait=pipe.send)
    logging.getLogger().addHandler(logging.handlers.QueueHandler(queue))
    while True:
        try:
            function, args, kwargs = pipe.recv()
        except (EOFError, OSError):
            return
        try:
            answer = True, function(*args, **kwargs)
        except Exception as error:
            answer = False, error if isinstance(error, InputError | OSError) else _portable(error)
        pipe.send(answer)


def _portable(error: Exception) -> Exception:
    """Not every library's exception can be unpickled."""
    return RuntimeError(f"{type(error).__name__}: {error}")


def _die_with_parent(scratch: str) -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)
