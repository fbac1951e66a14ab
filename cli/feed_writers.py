"""Where `replay --to` can send ticks, by the scheme of the URL."""

import pkgutil
from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING, Protocol

from tickhawk.engine.errors import InputError

if TYPE_CHECKING:
    from tickhawk.engine.ticks import Item

SCHEMES: Mapping[str, str] = {
    "mqtt": "tickhawk.adapters.mqtt:FeedWriter",
    "mqtts": "tickhawk.adapters.mqtt:FeedWriter",
    "kafka": "tickhawk.adapters.kafka:FeedWriter",
}
"""What makes a writer of `(url, groups)`, as `module:name`."""


class Feed(Protocol):
    async def send(self, item: "Item") -> None:
        """Queue one item."""


def open_feed(url: str, groups: Mapping[str, Sequence[str]]) -> AbstractAsyncContextManager[Feed]:
    """A writer, which connects on entry and has sent everything on exit."""
    scheme, separator, _ = url.lower().partition("://")
    if not separator or scheme not in SCHEMES:
        starts = ", ".join(f"{known}://" for known in SCHEMES)
        raise InputError(f"--to takes a URL that starts with one of {starts}")
    writer: AbstractAsyncContextManager[Feed] = pkgutil.resolve_name(SCHEMES[scheme])(url, groups)
    return writer
