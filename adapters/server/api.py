"""`/api/snapshot`: all that the live page shows, as JSON."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self, TypeAlias

import numpy as np

from tickhawk.adapters.server.listing import COLUMNS, FILTERS, Census, ordered
from tickhawk.adapters.server.sharing import take_snapshots
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import Observable, Overview
from tickhawk.engine.model.context.tables import PROFILE_AXES
from tickhawk.engine.model.flags import FLAG_MEANINGS
from tickhawk.engine.model.records import plain, snapshot_record
from tickhawk.engine.model.results import Snapshot, Trace
from tickhawk.engine.ticks import SECOND

Truth: TypeAlias = Callable[[int], float]
"""The true branching ratio of simulated data, at an event time."""

VERSION = 1

_RASTER_COLUMNS = 1500
_TRUTH_POINTS = 400


@dataclass(frozen=True, slots=True)
class Query:
    """What a request asks for."""

    symbol: str | None
    """Whose `detail` to give; by default the first listed. An unknown one gets 404."""
    search: str
    """List only the symbols that contain this text, in any letter case."""
    limit: int
    """The most symbols to list; by default all."""
    brief: bool
    """With 1, list only `symbol`, `status`, `intensity`, `branching_ratio`,
    `branching_ratio_floor`, `flags`, `bursting` and `feed`."""
    seconds: int
    """How far back `trace` and `raster` go: 1 to 1800, by default 60. Never past the window."""
    points: int
    """Steps in `trace`: 1 to 2000, by default 300."""
    sort: str | None
    """`symbol`, `intensity`, `branching_ratio`, `age` or `state` (bursts, then flags). With a
    leading `-`, the largest is first."""
    only: str | None
    """List only the `flagged` or the `bursting`."""

    @classmethod
    def parse(cls, given: Mapping[str, str]) -> Self:
        """Read and check a URL's parameters."""
        if unknown := given.keys() - cls.__slots__:
            raise InputError(
                f"there is no parameter {min(unknown)!r}; expected {', '.join(cls.__slots__)}"
            )

        def number(name: str, default: int, least: int, most: int) -> int:
            text = given.get(name, str(default))
            if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
                raise InputError(f"{name} is {text!r}; expected a whole number, {least} to {most}")
            return int(text)

        def word(name: str, choices: Collection[str]) -> str | None:
            if (text := given.get(name)) is not None and text not in choices:
                raise InputError(f"{name} is {text!r}; expected one of {', '.join(choices)}")
            return text

        return cls(
            symbol=given.get("symbol"),
            search=given.get("search", "").casefold(),
            limit=number("limit", 1_000_000, 0, 1_000_000),
            brief=bool(number("brief", 0, 0, 1)),
            seconds=number("seconds", 60, 1, 1800),
            points=number("points", 300, 1, 2000),
            sort=word("sort", [sign + name for name in COLUMNS for sign in ("", "-")]),
            only=word("only", FILTERS),
        )


async def answer(
    observable: Observable, overview: Overview, census: Census, query: Query, truth: Truth | None
) -> Iterator[bytes]:
    """The JSON, in pieces that any thread may draw. `KeyError` if the symbol is unknown.

    - `version`: 1.
    - `simulated`: Whether the data is the demo's.
    - `ready`, `feeds`, `totals`, `queue_depth`, `incidents`: The state of the service, as in the
      metrics. All clients share one reading, up to a second old.
    - `flag_meanings`: A sentence for each flag.
    - `symbol_count`, `match_count`: All symbols, and those that match `search` and `only`.
    - `flagged_count`, `bursting_count`: Of all symbols, given `sort` or `only`. Past 200 symbols,
      such requests share one reading for a moment.
    - `symbols`: A snapshot for each symbol, as published over MQTT. What is unknown is `null`.
    - `detail`: One symbol's snapshot with the keys below; `null` if none matches. Their times are
      seconds from `detail.time`, which is in epoch ns.
    """
    names = observable.symbols
    matches = [name for name in names if query.search in name.casefold()]
    ranked = bool(query.sort or query.only)
    taken = await (census() if ranked else take_snapshots(observable, matches[: query.limit]))
    if ranked:
        matches = [one.symbol for one in _listed(taken, query)]
    symbol, detail = query.symbol, None
    if symbol is None:
        known = set(observable.symbols)
        symbol = next((name for name in matches if name in known), None)
    if symbol is not None:
        snapshot = observable.snapshot(symbol)
        detail = _detail(snapshot, observable.trace(symbol, query.seconds, query.points), truth)
        # One reading serves the detail, its row and the counts, so that they agree.
        taken = [snapshot if one.symbol == snapshot.symbol else one for one in taken]
    listed = _listed(taken, query) if ranked else taken
    head = {
        "version": VERSION,
        "simulated": truth is not None,
        "symbol_count": len(names),
        "match_count": len(listed if ranked else matches),
        **{f"{n}_count": sum(map(test, taken)) if ranked else None for n, test in FILTERS.items()},
        "detail": detail,
    }
    overview = replace(overview, snapshots=listed[: query.limit])
    return _pieces(head, overview, _brief if query.brief else snapshot_record)


def _listed(snapshots: list[Snapshot], query: Query) -> list[Snapshot]:
    found = [one for one in snapshots if query.search in one.symbol.casefold()]
    return ordered([*filter(FILTERS.get(query.only or ""), found)], query.sort or "symbol")


def _pieces(
    head: Mapping[str, Any], overview: Overview, record: Callable[[Snapshot], Mapping[str, Any]]
) -> Iterator[bytes]:
    names = ("ready", "feeds", "totals", "queue_depth", "incidents")
    state = {name: getattr(overview, name) for name in names}
    yield _encode({**head, **plain(state), "flag_meanings": FLAG_MEANINGS})[:-1] + b',"symbols":['
    for index, snapshot in enumerate(overview.snapshots):
        yield b"," * bool(index) + _encode(record(snapshot))
    yield b"]}"


def _encode(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False, separators=(",", ":")).encode()


def _brief(snapshot: Snapshot) -> dict[str, Any]:
    names = ("symbol", "status", "intensity", "branching_ratio", "flags", "bursting", "feed")
    assessment = snapshot.fit and snapshot.fit.assessment
    brief = {name: plain(getattr(snapshot, name)) for name in names}
    return brief | {"branching_ratio_floor": assessment and assessment.branching_ratio_floor}


def _detail(snapshot: Snapshot, trace: Trace, truth: Truth | None) -> dict[str, Any]:
    """Chart times are seconds from the snapshot's, since JavaScript cannot hold an int64.

    - `trace`: `time[step]`, the ends of equal steps, and `intensity[type][step]`, the mean over
      each under the model now in force.
    - `raster`: For each type, `time` and `count`. Events within 1/1500 of the span share one mark.
    - `history`: `time`, `ratio`, `lower`, `upper`, `adjusted` and `floor` of the last 360 fits.
    - `context`: Under `--context`, the `title`, `classes` and `factors` of each of its parts.
    - `truth`: For simulated data, `time` and the true `ratio`.
    - `outages`: The start and end of the window's latest outages.
    - `recent_bursts`: The latest starts and ends of bursts.
    """

    def relative(time: Any) -> Any:
        return np.round((np.asarray(time, np.int64) - snapshot.time) / SECOND, 6)

    history = [
        {**point._asdict(), "time": relative(point.time), "floor": floor}
        for point, floor in zip_longest(trace.ratios, trace.floors)
    ]
    true_ratio = None
    if truth:
        first = trace.ratios[0].time if trace.ratios else int(trace.time[0])
        span = np.linspace(0, snapshot.time - first, _TRUTH_POINTS).astype(np.int64)
        times = (first + span).tolist()
        true_ratio = {"time": relative(times), "ratio": [truth(time) for time in times]}
    bursts = [
        {**plain(burst), "time": relative(burst.time), "since": relative(burst.since)}
        for burst in trace.bursts
    ]
    charts = {
        "trace": {"time": relative(trace.time), "intensity": trace.intensity.T.round(4)},
        "raster": _raster(relative(trace.event_time), trace, len(snapshot.types)),
        "history": history,
        "truth": true_ratio,
        "recent_bursts": bursts,
        "outages": relative(trace.outages),
        "context": trace.context
        and [
            {
                "title": axis.title,
                "classes": axis.classes,
                "factors": getattr(trace.context, axis.name).round(4),
            }
            for axis in PROFILE_AXES
        ],
    }
    return {**snapshot_record(snapshot), **plain(charts)}


def _raster(times: Any, trace: Trace, types: int) -> list[dict[str, Any]]:
    """For each type, its events; those within about a pixel are one mark, with a count."""
    width = max(-times.min(initial=0), 1e-6) / _RASTER_COLUMNS
    rows = []
    for type in range(types):
        own = times[trace.event_type == type]
        _, firsts, counts = np.unique(np.floor(own / width), return_index=True, return_counts=True)
        rows.append({"time": own[firsts], "count": counts})
    return rows
