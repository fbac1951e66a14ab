"""`tickhawk demo`: simulated order books through the live service."""

import contextlib
import math
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from tickhawk.cli import values
from tickhawk.cli.declare import command, option
from tickhawk.cli.logs import log
from tickhawk.engine.errors import InputError

if TYPE_CHECKING:
    from tickhawk.adapters.simulated import SimulatedMarket
    from tickhawk.engine.live import Service


@command
@option(
    "--duration",
    type=values.DURATION,
    help="Stop this long after the first estimate. Unless given, run until Ctrl-C.",
)
@option(
    "--listen",
    type=values.ADDRESS_OR_OFF,
    default="127.0.0.1:9747",
    help="Where to serve /metrics and the live page. If the default is taken, a free port is used.",
)
@option("--seed", type=click.IntRange(min=0), metavar="N", help="Draw the same ticks each time.")
def demo(duration: float | None, listen: values.Address | None, seed: int | None) -> None:
    """Watch the estimate follow the truth on simulated order books.

    Three books of six event types share one branching ratio, which shifts every 30 seconds.
    SIM-BUSY has many events and SIM-THIN few; SIM-NEWS has bursts that come from outside, which
    inflate the plain estimate. The engine, the metrics and the live page are those of `run`.
    The fit is given the true kernel and decay, which real data never offers, and estimates the
    6 baselines and 36 weights.
    """
    import asyncio

    from tickhawk.adapters.simulated import SETTINGS, SimulatedMarket
    from tickhawk.engine.stream.precompile import precompile_feed

    # The service would compile on a thread, which Ctrl-C has to wait for.
    precompile_feed(SETTINGS, traces=True)
    chosen = click.get_current_context().get_parameter_source("listen") != ParameterSource.DEFAULT
    seconds = math.inf if duration is None else duration
    asyncio.run(_demo(SimulatedMarket(seed), seconds, listen, may_move=not chosen))


async def _demo(
    market: "SimulatedMarket", seconds: float, listen: values.Address | None, *, may_move: bool
) -> None:
    import asyncio

    from tickhawk.adapters.simulated import BUSY, SETTINGS
    from tickhawk.cli.demo_view import DemoView
    from tickhawk.cli.signals import stop_on_signals
    from tickhawk.engine import Engine
    from tickhawk.engine.live import Service

    view = DemoView(BUSY, market.truth, SETTINGS)
    service = Service(Engine(SETTINGS, deferred=True), [market])
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(stop_on_signals(service.stop))
        url = await _serve(stack, service, market, listen, may_move) if listen else None
        async with asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(view.watch(service, url, seconds))
            watching.add_done_callback(lambda _: service.stop())
            await service.run()
            watching.cancel()


async def _serve(
    stack: contextlib.AsyncExitStack,
    service: "Service",
    market: "SimulatedMarket",
    address: values.Address,
    may_move: bool,
) -> str:
    from tickhawk.adapters.server import serve

    try:
        server = serve(service, *address, matrix=True, truth=market.truth)
        host, port = await stack.enter_async_context(server)
    except InputError:
        if not may_move:
            raise
        log.warning("port %d is taken; using a free one", address.port)
        return await _serve(stack, service, market, address._replace(port=0), may_move=False)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
