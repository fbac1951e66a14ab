"""Ending tasks for certain."""

import asyncio
from typing import Any


async def cancel(*tasks: asyncio.Future[Any], grace: float = 2.0) -> None:
    """Cancel tasks and wait for them, cancelling again after each `grace` seconds.

    Once is not always enough: a clean-up may hang on a dead socket, and Python 3.11's `wait_for`
    can swallow a cancellation. Errors are left in the tasks, and not logged as forgotten.
    """
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=grace)
    for task in tasks:
        if not task.cancelled():
            task.exception()
