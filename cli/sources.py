"""The live sources, by the scheme of their URL."""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING

from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import EventChoice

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
