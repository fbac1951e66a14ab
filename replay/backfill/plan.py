"""From surveys to tasks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tickhawk.engine.ticks import SECOND
from tickhawk.replay.backfill.survey import DAY, Extent, Survey


class Input(NamedTuple):
    """What a worker must know of a file."""

    path: str
    stamp: tuple[int, int]
    digest: str
    carries_trades: bool


@dataclass(frozen=True, slots=True)
class StreamDay:
    """The unit of output, and of resuming: one symbol or group on one day."""

    stream: str
    day: int
    since: int
    """Where its warm-up starts."""
    ticks: int
    own: tuple[Input, ...]
    """The files with ticks of that day."""
    inputs: frozenset[Input]
    """Those, and the files of its warm-up."""


def group_names(groups: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The group of each symbol that has one."""
    return {symbol: name for name, symbols in groups.items() for symbol in symbols}


def stream_days(
    surveys: Iterable[Survey], groups: Mapping[str, Sequence[str]], warm_up: float
) -> Iterator[StreamDay]:
    """Every symbol-day in the files. Copies of a file count once."""
    names = group_names(groups)
    found: dict[str, dict[int, list[tuple[Extent, Input]]]] = defaultdict(lambda: defaultdict(list))
    for survey in {s.digest: s for s in sorted(surveys, key=lambda s: s.path)}.values():
        file = Input(survey.path, survey.stamp, survey.digest, survey.carries_trades)
        for extent in survey.extents:
            found[names.get(extent.symbol, extent.symbol)][extent.day].append((extent, file))
    for stream, days in sorted(found.items()):
        for day, parts in sorted(days.items()):
            since = min(extent.first for extent, _ in parts) - round(warm_up * SECOND)
            since = min(since, day * DAY)
            own = {file for _, file in parts}
            earlier = (part for past in range(since // DAY, day) for part in days.get(past, ()))
            inputs = frozenset(own | {file for extent, file in earlier if extent.last >= since})
            ticks = sum(extent.ticks for extent, _ in parts)
            yield StreamDay(stream, day, since, ticks, tuple(sorted(own)), inputs)


def tasks_of(days: Iterable[StreamDay]) -> list[list[StreamDay]]:
    """The days that share their files, which are then read once. The longest task comes first."""
    tasks: dict[tuple[Input, ...], list[StreamDay]] = defaultdict(list)
    for day in days:
        tasks[day.own].append(day)
    return sorted(tasks.values(), key=lambda task: -sum(day.ticks for day in task))
