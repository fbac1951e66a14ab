"""The routes, and the server's lifetime."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Callable

from aiohttp import web

from tickhawk.adapters.metrics.collector import CONTENT_TYPE, exposition
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import Observable

logger = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def serve(
    observable: Observable,
    host: str = "127.0.0.1",
    port: int = 9747,
    *,
    matrix: bool = False,
    truth: Callable[[int], float] | None = None,
) -> AsyncIterator[tuple[str, int]]:
    """Serve an engine for as long as the block runs, and give the address that was bound.

    `matrix` adds the branching matrix to the metrics. `truth` is for simulated data: the true
    branching ratio at an event time, which the page draws beside the estimate.
    """

    async def metrics(request: web.Request) -> web.Response:
        body = await asyncio.to_thread(exposition, observable.overview(), matrix=matrix)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def healthz(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(request: web.Request) -> web.Response:
        if observable.overview().ready:
            return web.Response(text="ready\n")
        return web.Response(text="not ready\n", status=503)

    app = web.Application()
    app.add_routes(
        [web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if (error.errno or 0) > 0 else error.strerror
            raise InputError(
                f"cannot listen on {host}:{port}: {cause}; choose another address with --listen"
            ) from None
        host, port = runner.addresses[0][:2]
        logger.info("serving http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        yield host, port
    finally:
        await runner.cleanup()
