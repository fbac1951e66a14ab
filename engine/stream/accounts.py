"""An engine's totals, which outlive its streams and leave out what a loaded one brought along."""

from collections import Counter
from collections.abc import Collection

from tickhawk.engine.model.results import Totals
from tickhawk.engine.stream.stream import Stream

_MOST_EARLY_DROPS = 1024


class Accounts:
    """Streams count their own ticks; this holds the difference between their sum and the totals."""

    def __init__(self) -> None:
        self.received = 0
        self._elsewhere: Counter[tuple[str, str]] = Counter()
        self._early_drops: dict[str, Counter[str]] = {}
        """For symbols that have no stream yet: a drop alone must not cost a stream's memory."""

    def drop(self, reason: str, count: int, name: str | None = None) -> None:
        """Count ticks that no stream can; one that opens under `name` later takes them over."""
        self._elsewhere["dropped", reason] += count
        if name is not None:
            if name not in self._early_drops and len(self._early_drops) == _MOST_EARLY_DROPS:
                del self._early_drops[next(iter(self._early_drops))]
            self._early_drops.setdefault(name, Counter())[reason] += count

    def open(self, stream: Stream) -> None:
        """Take on a new or loaded stream; of its past, only the ticks that it holds count here."""
        stream.dropped.update(self._early_drops.pop(stream.name, ()))
        self._elsewhere.subtract(_counts(stream))
        self.received += stream.held

    def close(self, stream: Stream) -> None:
        """Keep the counts of a stream that goes."""
        stream.dropped["future"] += stream.held
        self._elsewhere.update(_counts(stream))

    def totals(self, streams: Collection[Stream]) -> Totals:
        counts = Counter(self._elsewhere)
        for stream in streams:
            counts.update(_counts(stream))
        groups: dict[str, dict[str, int]] = {"ticks": {}, "dropped": {}, "refits": {}}
        for (group, name), count in sorted((+counts).items()):
            groups[group][name] = count
        held = sum(stream.held for stream in streams)
        events, merged = counts["ticks", "events"], counts["ticks", "merged"]
        received = self.received + counts["ticks", "split"]
        return Totals(received, events, merged, held, groups["dropped"], groups["refits"])


def _counts(stream: Stream) -> dict[tuple[str, str], int]:
    tracker = stream.tracker
    # A scraped total must not step back, so events that a first trade made void stay events here.
    drops = stream.drops()
    drops["filtered"] = drops.get("filtered", 0) - stream.former_events
    return {
        ("ticks", "events"): tracker.event_count + stream.former_events,
        # A quote that changes both sides counts as two ticks.
        ("ticks", "split"): stream.translation.counts["split"] if stream.translation else 0,
        ("ticks", "merged"): tracker.head.merged,
        **{("dropped", reason): count for reason, count in drops.items()},
        **{("refits", outcome): count for outcome, count in stream.refits.items()},
    }
