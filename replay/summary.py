"""What a replay came to, for each symbol."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tickhawk.engine.drops import NO_EVENTS
from tickhawk.engine.model.records import plain, snapshot_record
from tickhawk.engine.model.results import Scores, Snapshot
from tickhawk.engine.stream.engine import Engine

_FROM_SNAPSHOT = (
    "kernel",
    "window_seconds",
    "status",
    "branching_ratio_interval",
    "branching_ratio_adjusted",
    "branching_ratio_floor",
    "branching_ratio_by_scale",
    "decays",
    "bursts",
    "book",
    "flags",
)


@dataclass(frozen=True, slots=True)
class Summary:
    """One symbol or group: its last snapshot, and its out-of-sample scores over the whole run."""

    snapshot: Snapshot
    scores: Scores

    @property
    def excluded(self) -> dict[str, int]:
        """The sound ticks that are no events, by reason."""
        return {why: n for why, n in sorted(self.snapshot.dropped.items()) if why in NO_EVENTS}

    @property
    def lost(self) -> dict[str, int]:
        """The late and the rejected ticks, by reason."""
        return {why: n for why, n in sorted(self.snapshot.dropped.items()) if why not in NO_EVENTS}

    def record(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        last, scores = snapshot_record(self.snapshot), plain(self.scores)
        dropped = dict(sorted(self.snapshot.dropped.items()))
        late = dropped.get("late", 0)
        return {
            **{name: last[name] for name in ("symbol", "types", "events", "merged")},
            "late": late,
            "rejected": sum(self.lost.values()) - late,
            "excluded": sum(self.excluded.values()),
            "dropped": dropped,
            **{name: last[name] for name in ("refits", "branching_ratio", *_FROM_SNAPSHOT)},
            "forecast_scores": scores.pop("forecasts"),
            "price_variance_scores": scores.pop("price_variances"),
            **scores,
        }


class PauseLog:
    """The pauses that a run's fits left out. The last snapshot knows only those of its window."""

    def __init__(self) -> None:
        self.by_symbol: dict[str, list[tuple[int, int]]] = {}

    def note(self, snapshot: Snapshot) -> None:
        """A later fit has the last word on the time that it covers."""
        if fit := snapshot.fit:
            spans = self.by_symbol.pop(snapshot.symbol, [])
            while spans and spans[-1][1] > fit.start:
                spans.pop()
            if spans or fit.pauses:
                spans += fit.pauses
                self.by_symbol[snapshot.symbol] = spans


def summarise(engine: Engine) -> tuple[list[Summary], Mapping[str, int]]:
    """A summary for each stream, and by reason the drops that belong to none of them.

    A row that cannot be read has no symbol. Where the data has only one, it counts as that one's.
    """
    snapshots = [engine.snapshot(symbol) for symbol in engine.symbols]
    unowned = Counter(engine.totals.dropped)
    for snapshot in snapshots:
        unowned.subtract(snapshot.dropped)
    if len(snapshots) == 1:
        snapshots, unowned = [replace(snapshots[0], dropped=engine.totals.dropped)], Counter()
    return [Summary(last, engine.scores(last.symbol)) for last in snapshots], +unowned
