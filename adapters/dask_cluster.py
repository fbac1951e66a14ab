"""A Dask cluster as a `concurrent.futures.Executor`."""

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from tickhawk.adapters.extras import require_extra
from tickhawk.engine.errors import InputError

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to a scheduler. Dask itself gives a dead worker's tasks to another.

    On leaving, this client's unfinished tasks are dropped, and the cluster stays up.
    """
    require_extra("dask", "distributed", "--scheduler")
    from distributed import Client

    # In two steps, to close one that fails to start: left to Python's exit, that takes a minute.
    client: Any = Client.__new__(Client)
    try:
        try:
            client.__init__(address, set_as_default=False, name="tickhawk")
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot connect to the Dask scheduler {address}: {error}") from None
        if not client.nthreads():
            logger.warning("the Dask scheduler %s has no workers yet; waiting for one", address)
        # A file may change between two calls with the same arguments.
        yield client.get_executor(pure=False)
    finally:
        with _silenced(logging.getLogger("distributed.client")):
            client.close()


@contextlib.contextmanager
def _silenced(theirs: logging.Logger) -> Iterator[None]:
    """A client that is closed while it tries to reconnect logs a page of tracebacks."""
    theirs.disabled, before = True, theirs.disabled
    try:
        yield
    finally:
        theirs.disabled = before
