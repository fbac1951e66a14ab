"""Work on the next few items in threads while the caller uses this one."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from tickhawk.engine.errors import InputError
from tickhawk.engine.machine import usable_cores

Given = TypeVar("Given")
Made = TypeVar("Made")

_MOST_THREADS = 4


def read_ahead(work: Callable[[Given], Made], items: Iterator[Given]) -> Iterator[Made]:
    """`map`, in order. If `items` fails, all that came before the failure is given first."""
    threads = min(usable_cores(), _MOST_THREADS)
    pending: deque[Future[Made]] = deque()
    failure = None
    pool = ThreadPoolExecutor(threads, "tickhawk-read")
    try:
        while True:
            try:
                pending.append(pool.submit(work, next(items)))
            except StopIteration:
                break
            except InputError as error:
                failure = error
                break
            if len(pending) > threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
    finally:
        # The garbage collector may close a half-read file inside a lock that joining would need.
        pool.shutdown(wait=False, cancel_futures=True)
    pool.shutdown()
    if failure:
        raise failure
