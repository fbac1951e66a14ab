"""What the live loop asks of sources and sinks, and what it shows to servers."""

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from tickhawk.engine.model.flags import Flag
from tickhawk.engine.model.results import Report, Snapshot, Totals, Trace
from tickhawk.engine.ticks import Item

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

Command: TypeAlias = Callable[["Engine"], object]
"""A source may yield one, to save, load or remove streams at that place among its items."""

States: TypeAlias = Mapping[str, dict[str, Any]]
"""What `Engine.save` gives, by stream name."""


@dataclass(frozen=True, slots=True)
class FeedStatus:
    """A source says that it is connected, or no longer is."""

    up: bool
    flags: Mapping[str, tuple[Flag, ...]] = field(default_factory=dict, hash=False)
    """What only the source can know, by symbol. Snapshots carry them until its next status."""


class Source(Protocol):
    """A live feed. It reconnects by itself, and yields an `Outage` where it may have lost ticks.

    `Outage()` covers the symbols that this source has delivered. Three more members are optional:

    - `lossless = True`, if it can wait for the engine. It then has no queue: nothing of it is
      dropped for overload, and whenever its own code runs, all that it yielded has been applied.
    - `incidents`, its own counts by kind, which are added to those of the `Overview`.
    - `stop()`, which makes it yield what it still holds and end. Otherwise it is cancelled.
    """

    @property
    def name(self) -> str:
        """A label for metrics and logs; it holds no secret."""

    def __aiter__(self) -> AsyncIterator[Item | FeedStatus | Command]:
        """Run until cancelled, or until a finite feed ends."""


class Sink(Protocol):
    """Somewhere that snapshots and bursts go."""

    async def publish(self, report: Report) -> None:
        """Send one report."""


class Store(Protocol):
    """Somewhere that checkpoints are kept. Its methods block, and are called off the loop.

    It may have `set_aside()`, which keeps the checkpoint last read, since not all of it was used.
    """

    def read(self) -> States:
        """The newest good checkpoint; empty if there is none."""

    def write(self, states: States) -> None:
        """Keep a checkpoint, or raise `OSError` and leave the earlier ones as they were."""


@dataclass(frozen=True, slots=True)
class Overview:
    """Everything that a scrape or a page shows, taken at one instant."""

    snapshots: Sequence[Snapshot]
    totals: Totals
    feeds: Mapping[str, bool]
    """Whether each source is up, by name."""
    ready: bool = True
    refit_seconds: float = 0.0
    """Wall time spent in refits, in all."""
    queue_depth: int = 0
    incidents: Mapping[str, int] | None = None
    """Counts by kind, such as `outage`, `report_dropped`, `checkpoint_failed` or `evicted`."""


class Observable(Protocol):
    """A running engine, as a server sees it. Call it on the loop's thread."""

    @property
    def symbols(self) -> Sequence[str]:
        """The symbols and groups, sorted."""

    @property
    def ready(self) -> bool:
        """As in `Overview`, at no cost."""

    def snapshot(self, symbol: str) -> Snapshot:
        """One symbol, with its intensities decayed to this instant; `KeyError` if it is unknown."""

    def overview(self, *, snapshots: bool = True) -> Overview:
        """The state now. Without `snapshots` it leaves them to be taken a few at a time."""

    def trace(self, symbol: str, seconds: float, points: int) -> Trace:
        """The last `seconds` of one symbol; `KeyError` if it is unknown."""
