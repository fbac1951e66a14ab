"""The live sources, by the scheme of their URL."""

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import EventChoice, Settings

if TYPE_CHECKING:
    from tickhawk.engine.live import Source

SCHEMES: Mapping[str, str] = {
    "mqtt": "tickhawk.adapters.mqtt:MqttSource",
    "mqtts": "tickhawk.adapters.mqtt:MqttSource",
    "kafka": "tickhawk.adapters.kafka:KafkaSource",
}
"""What makes a `Source` of a URL, as `module:name`, so that only the one in use is imported.

Exchanges have their own table, `adapters.venues.VENUES`.
"""


def open_sources(
    urls: Sequence[str],
    settings: Settings,
    group: str | None = None,
    checkpoint_every: float = 30.0,
) -> list["Source"]:
    """The sources of one service. `group` and `checkpoint_every` are for Kafka."""
    from tickhawk.adapters.mqtt import MqttSource
    from tickhawk.adapters.mqtt.address import check_together
    from tickhawk.adapters.venues import check_distinct

    if not any(map(is_kafka, urls)):
        if group is not None:
            raise InputError("--consumer-group is for a kafka:// source")
        opened = [_open_for(url, settings) for url in urls]
        check_distinct(opened)
        check_together([one.address for one in opened if isinstance(one, MqttSource)], None)
        return opened
    # A checkpoint is a state at an offset, so nothing else may feed that state.
    if len(urls) > 1:
        raise InputError("a kafka:// source must be the only one; start a worker for each")
    from tickhawk.adapters.kafka import KafkaSource

    return [KafkaSource(urls[0], group, checkpoint_every)]


def _open_for(url: str, settings: Settings) -> "Source":
    """The source, with a venue's quotes if these settings use them."""
    from tickhawk.engine.events.translator import may_need_translator, needs_translator

    source = open_source(url, settings.events, book=may_need_translator(settings))
    if getattr(source, "carries_orders", False) and not needs_translator(settings):
        return open_source(url, settings.events)
    return source


def settle_sources(settings: Settings, sources: Sequence["Source"]) -> Settings:
    """Quotes that venues send only for the context are no events, even before a first trade."""
    if not (settings.context and all(hasattr(source, "carries_book") for source in sources)):
        return settings
    if all(getattr(source, "carries_orders", False) for source in sources):
        return replace(settings, quote_events=False)
    return replace(settings, events="trades") if settings.events == "auto" else settings


def is_kafka(url: str) -> bool:
    return url.lower().startswith("kafka://")


def open_source(url: str, events: EventChoice = "auto", *, book: bool = False) -> "Source":
    """The source that a URL names. It connects only once it is read."""
    scheme, separator, _ = url.partition("://")
    if not separator:
        raise InputError(
            "a source is a URL, such as 'mqtt://127.0.0.1:1883/ticks/#'; "
            "for a file, use `tickhawk replay`"
        )
    if scheme.lower() not in SCHEMES:
        from tickhawk.adapters.venues import VENUES, open_venue

        if scheme.lower() in VENUES:
            return open_venue(url, events, book=book)
        known = ", ".join([*SCHEMES, *VENUES])
        raise InputError(f"unknown source {scheme}://; expected one of {known}")
    source: Source = pkgutil.resolve_name(SCHEMES[scheme.lower()])(url)
    return source
