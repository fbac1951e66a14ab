"""The asyncio loop that joins sources, the engine and sinks."""

from tickhawk.engine.live.limits import Limits
from tickhawk.engine.live.protocols import Command, FeedStatus, Observable, Sink, Source, Store
from tickhawk.engine.live.service import Service

__all__ = ["Command", "FeedStatus", "Limits", "Observable", "Service", "Sink", "Source", "Store"]
