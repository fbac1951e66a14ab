"""The routes, and the server's lifetime."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Iterable
from dataclasses import replace
from importlib import resources

from aiohttp import web

from tickhawk.adapters.metrics.collector import CONTENT_TYPE, exposition
from tickhawk.adapters.server import api
from tickhawk.adapters.server.listing import Census
from tickhawk.adapters.server.sharing import RecentOverview, render, take_snapshots
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import Observable

_PAGE_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/panels.js": ("panels.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
    "/context.js": ("context.js", "text/javascript"),
    "/dom.js": ("dom.js", "text/javascript"),
}

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}

logger = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def serve(
    observable: Observable,
    host: str = "127.0.0.1",
    port: int = 9747,
    *,
    matrix: bool = False,
    truth: api.Truth | None = None,
) -> AsyncIterator[tuple[str, int]]:
    """Serve an engine for as long as the block runs, and give the address that was bound.

    `matrix` adds the branching matrix to the metrics. `truth` is for simulated data: the true
    branching ratio at an event time, which the page draws beside the estimate.
    """
    handlers = _Handlers(observable, matrix, truth)
    app = web.Application()
    app.add_routes(web.get(path, _page_file) for path in _PAGE_FILES)
    app.router.add_get("/metrics", handlers.metrics)
    app.router.add_get("/healthz", handlers.healthz)
    app.router.add_get("/readyz", handlers.readyz)
    app.router.add_get("/api/snapshot", handlers.snapshot)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, handler_cancellation=True)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            # asyncio's own text repeats the address; a failed look-up has a negative number.
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"cannot listen on {_address(host, port)}: {cause}; "
                "choose another address with --listen"
            ) from None
        host, port = runner.addresses[0][:2]
        logger.info("serving the live page and /metrics at http://%s/", _address(host, port))
        yield host, port
    finally:
        await runner.cleanup()


class _Handlers:
    def __init__(self, observable: Observable, matrix: bool, truth: api.Truth | None) -> None:
        self._observable, self._matrix, self._truth = observable, matrix, truth
        # Requests of one kind take turns, so that many clients cost the loop no more than one.
        self._scraping, self._answering = asyncio.Lock(), asyncio.Lock()
        self._recent, self._census = RecentOverview(observable), Census(observable)

    async def metrics(self, request: web.Request) -> web.Response:
        """Symbols are read a millisecond's worth at a time, so that ticks keep flowing.

        So they are read at slightly different moments. The tick totals are read in one step, so
        that they add up.
        """
        async with self._scraping:
            snapshots = await take_snapshots(self._observable, self._observable.symbols)
            overview = replace(self._observable.overview(snapshots=False), snapshots=snapshots)
            return await _respond(request, exposition(overview, matrix=self._matrix), CONTENT_TYPE)

    async def healthz(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n", headers=_HEADERS)

    async def readyz(self, request: web.Request) -> web.Response:
        if self._observable.ready:
            return web.Response(text="ready\n", headers=_HEADERS)
        feeds = self._observable.overview(snapshots=False).feeds
        down = ", ".join(name for name, up in feeds.items() if not up)
        cause = f"not connected to {down}" if down else "starting or stopping"
        return web.Response(text=f"not ready: {cause}\n", status=503, headers=_HEADERS)

    async def snapshot(self, request: web.Request) -> web.Response:
        try:
            query = api.Query.parse(request.query)
        except InputError as error:
            return _refuse(400, str(error))
        async with self._answering:
            try:
                shared = self._recent(), self._census
                pieces = await api.answer(self._observable, *shared, query, self._truth)
            except KeyError:
                return _refuse(404, f"there is no symbol {query.symbol!r}")
            return await _respond(request, pieces, "application/json")


async def _page_file(request: web.Request) -> web.Response:
    name, content_type = _PAGE_FILES[request.path]
    text = resources.files(__package__).joinpath(name).read_text("utf-8")
    return web.Response(text=text, content_type=content_type, headers=_HEADERS)


async def _respond(request: web.Request, pieces: Iterable[bytes], kind: str) -> web.Response:
    gzip = "gzip" in request.headers.get("Accept-Encoding", "")
    headers = {**_HEADERS, "Content-Type": kind, **({"Content-Encoding": "gzip"} if gzip else {})}
    return web.Response(body=await render(pieces, gzip=gzip), headers=headers)


def _refuse(status: int, reason: str) -> web.Response:
    return web.json_response({"error": reason}, status=status, headers=_HEADERS)


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
