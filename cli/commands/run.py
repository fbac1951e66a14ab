"""`tickhawk run`: the live service."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from tickhawk.cli import values
from tickhawk.cli.declare import command, option, option_group
from tickhawk.cli.logs import log, show_times
from tickhawk.cli.model_options import model_options
from tickhawk.cli.serve_options import serve_options
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Settings

if TYPE_CHECKING:
    from tickhawk.adapters.mqtt import MqttSink
    from tickhawk.adapters.recording.background import BackgroundRecorder
    from tickhawk.engine.live import Limits, Source
    from tickhawk.engine.model.results import Totals


def _period(text: str) -> float:
    if text.lower() in ("off", "false"):
        return math.inf
    if (seconds := values.parse_duration(text)) <= 0:
        raise ValueError("expected a duration above 0, or off")
    return seconds


def _size(text: str) -> float:
    if text.lower() in ("off", "false"):
        return math.inf
    parts = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", text, re.IGNORECASE)
    power = " kmgt".index((parts[2] or " ").lower()) if parts else 0
    if not parts or (size := float(parts[1]) * (1024 if parts[3] else 1000) ** power) < 1000:
        raise ValueError("expected 1kB or more, as in 500MB or 2GiB, or off")
    return float(size)


_PERIOD = values.Value("DURATION|off", _period)


@dataclass(frozen=True, slots=True)
class _Outputs:
    listen: values.Address | None
    matrix_metrics: bool
    publish: str | None
    publish_every: float
    state: str | None
    checkpoint_every: float
    record: str | None
    rotate_size: float
    rotate_every: float


_OUTPUT_OPTIONS = {
    **serve_options("127.0.0.1:9747"),
    "publish": option(
        "--publish",
        metavar="URL",
        help="Send snapshots, bursts and a status to mqtt://HOST/PREFIX.",
    ),
    "publish_every": option(
        "--publish-every",
        type=_PERIOD,
        default="5s",
        help="Time between published snapshots, besides those of each refit.",
    ),
    "state": option(
        "--state", metavar="DIR", help="Keep checkpoints in this folder, and resume from them."
    ),
    "checkpoint_every": option(
        "--checkpoint-every",
        type=_PERIOD,
        default="30s",
        help="Time between checkpoints. One is also written on stopping.",
    ),
    "record": option(
        "--record", metavar="FILE", help="Append ticks and outages to a log that replay reads."
    ),
    "rotate_size": option(
        "--rotate-size",
        type=values.Value("SIZE|off", _size),
        default="off",
        help="Rename the log to FILE.000001 and so on before it passes this size, such as 500MB.",
    ),
    "rotate_every": option(
        "--rotate-every",
        type=_PERIOD,
        default="off",
        help="Rename it likewise at each multiple of this time; 1d is at midnight UTC.",
    ),
}


_LIMIT_OPTIONS = {
    "symbols": option(
        "--symbols",
        type=values.NAMES,
        multiple=True,
        help="Follow only these symbols, and count the ticks of others; * stands for any text. "
        "Repeatable.",
    ),
    "max_symbols": option(
        "--max-symbols",
        type=click.IntRange(min=1),
        metavar="COUNT",
        default=10_000,
        help="Ticks of further symbols are dropped and counted.",
    ),
    "max_queue": option(
        "--max-queue",
        type=click.IntRange(min=1),
        metavar="TICKS",
        default=2_000_000,
        help="Ticks of one source that may wait for the engine; more are dropped and counted.",
    ),
    "evict_after": option(
        "--evict-after",
        type=_PERIOD,
        help="Forget a symbol that has had no event for this long. "
        "Unless given, twice the window and at least 1h, or 10d in a pause.",
    ),
    "max_ahead": option(
        "--max-ahead",
        type=_PERIOD,
        default="1m",
        help="Drop a tick that is this far ahead of both the wall clock and its feed's own pace.",
    ),
}


def _limits(symbols: Sequence[Sequence[str]], **others: Any) -> "Limits":
    from tickhawk.engine.live import Limits

    return Limits(symbols=tuple(name for listed in symbols for name in listed), **others)


@command
@click.argument("sources", nargs=-1, required=True)
@option(
    "--consumer-group",
    metavar="NAME",
    help="For kafka://: workers of one name share the topic's partitions and their checkpoints. "
    "Unless given, tickhawk.",
)
@option_group("Output", "outputs", _Outputs, _OUTPUT_OPTIONS)
@option_group("Limits", "limits", _limits, _LIMIT_OPTIONS)
@model_options(zone=True)
def run(
    sources: tuple[str, ...],
    consumer_group: str | None,
    outputs: _Outputs,
    limits: "Limits",
    settings: Settings,
) -> None:
    """Follow live feeds, and serve their intensities and branching ratios.

    Each source is a URL, such as 'mqtt://127.0.0.1:1883/ticks/#' or binance://BTCUSDT,ETHUSDT.
    It runs until Ctrl-C, SIGTERM or SIGHUP.
    """
    import asyncio

    from tickhawk.adapters.sources import is_kafka, open_sources, settle_sources

    show_times()
    if not outputs.record and min(outputs.rotate_size, outputs.rotate_every) < math.inf:
        raise InputError("--rotate-size and --rotate-every are for the log of --record")
    if outputs.state and any(map(is_kafka, sources)):
        raise InputError("a kafka:// source keeps its checkpoints in Kafka; leave --state out")
    opened = open_sources(sources, settings, consumer_group, outputs.checkpoint_every)
    settings = settle_sources(settings, opened)
    log.info("%s", _summary(asyncio.run(_serve(opened, outputs, limits, settings))))


async def _serve(
    sources: Sequence["Source"], outputs: _Outputs, limits: "Limits", settings: Settings
) -> "Totals":
    from tickhawk.adapters.checkpoint import CheckpointFolder
    from tickhawk.cli.signals import stop_on_signals
    from tickhawk.engine import Engine
    from tickhawk.engine.live import Service

    sinks = _open_sinks(outputs.publish, sources)
    caveats = [caveat for source in sources for caveat in getattr(source, "caveats", ())]
    for caveat in caveats:
        log.warning("%s", caveat)
    async with contextlib.AsyncExitStack() as stack:
        store = stack.enter_context(CheckpointFolder(outputs.state)) if outputs.state else None
        # Before the recorder, so that a signal cannot cut its last writes short.
        stack.enter_context(stop_on_signals(lambda: service.stop()))
        record = stack.enter_context(_recorder(outputs, caveats)) if outputs.record else None
        service = Service(
            Engine(settings, deferred=True),
            sources,
            sinks,
            limits=limits,
            publish_every=outputs.publish_every,
            store=store,
            checkpoint_every=outputs.checkpoint_every,
            record=record,
        )
        if outputs.listen:
            from tickhawk.adapters.server import serve

            server = serve(service, *outputs.listen, matrix=outputs.matrix_metrics)
            await stack.enter_async_context(server)
        for sink in sinks:
            await stack.enter_async_context(sink)
        try:
            await service.run()
        except Exception:
            log.info("stopped by an error")  # The error's own line has no time.
            raise
    return service.engine.totals


def _recorder(outputs: _Outputs, notes: Sequence[str]) -> "BackgroundRecorder":
    from tickhawk.adapters.recording import Recorder
    from tickhawk.adapters.recording.background import BackgroundRecorder

    size, every = outputs.rotate_size, outputs.rotate_every
    recorder = Recorder(outputs.record or "", rotate_size=size, rotate_every=every, notes=notes)
    return BackgroundRecorder(recorder)


def _open_sinks(url: str | None, sources: Sequence["Source"]) -> list["MqttSink"]:
    from tickhawk.adapters.mqtt import MqttSink, MqttSource
    from tickhawk.adapters.mqtt.address import check_together

    sink = MqttSink(url) if url else None
    subscriptions = [source.address for source in sources if isinstance(source, MqttSource)]
    check_together(subscriptions, sink.address if sink else None)
    return [sink] if sink else []


def _summary(totals: "Totals") -> str:
    counts = {"events": totals.events, "merged": totals.merged, "held": totals.held}
    counts |= {f"dropped as {reason}": count for reason, count in totals.dropped.items()}
    fates = ", ".join(f"{count:,} {fate}" for fate, count in counts.items() if count)
    return f"stopped after {totals.received:,} ticks" + (f": {fates}" if fates else "")
