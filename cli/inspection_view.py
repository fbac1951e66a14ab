"""What `tickhawk inspect` shows a person."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from tickhawk.adapters.words import duration
from tickhawk.cli.terminal import UNKNOWN, figure, table
from tickhawk.engine.errors import printable
from tickhawk.engine.model.display import reasons
from tickhawk.engine.ticks import BOOK

MOST_FILES = 5
MOST_SYMBOLS = 20

_ROLES = {"maker": "side", "taker": "side", None: UNKNOWN}


def inspection_blocks(found: Mapping[str, Any]) -> Iterator[RenderableType]:
    """The columns, the first ticks, the counts and the times."""
    yield from _files(found["files"])
    if found["first_ticks"]:
        ticks = found["first_ticks"]
        names = ["price", "size", *(n for n in BOOK if any(t[n] is not None for t in ticks))]
        rows = [
            (_time(t["time"]), t["symbol"], t["kind"], t["side"], *(_number(t[n]) for n in names))
            for t in ticks
        ]
        headings = ("time (UTC)", "symbol", "kind", "side", *(n.replace("_", " ") for n in names))
        yield table("First ticks", headings, rows, words=4)
        yield from _symbols(found["symbols"])
    elif not found["error"]:
        yield "There are no ticks."
    if dropped := found["dropped"]:
        yield f"No events: {reasons(dropped)}"
    if found["outages"]:
        yield f"Outages: {found['outages']:,}"


def options_toml(options: Mapping[str, Any]) -> str:
    """To be printed as it is: a line that was folded or cut would be no TOML."""
    lines = (f"{name} = {_toml(value)}" for name, value in options.items())
    return "\n".join(["# Options for --config", *lines])


def _files(files: list[dict[str, Any]]) -> Iterator[RenderableType]:
    """Files that are read alike are shown once."""
    alike: dict[str, list[dict[str, Any]]] = {}
    for file in files:
        reading = [file["format"], *((c["title"], c["role"]) for c in file["columns"])]
        alike.setdefault(str(reading), []).append(file)
    for file, *others in list(alike.values())[:MOST_FILES]:
        title = file["name"] + (f" and {len(others):,} more" if others else "")
        rows = [
            (str(c["number"]), c["title"] or "", c["example"] or "", _role(c["role"]), c["why"])
            for c in file["columns"]
        ]
        headings = ("column", "title", "example", "taken for", "why")
        title += f": format {file['format'] or UNKNOWN}"
        yield table(title, headings, rows, words=5) if rows else printable(title)
    if len(alike) > MOST_FILES:
        yield f"There are {len(alike) - MOST_FILES:,} more layouts; --json lists them all."


def _symbols(symbols: list[dict[str, Any]]) -> Iterator[RenderableType]:
    shown = sorted(symbols, key=lambda one: -one["ticks"])[:MOST_SYMBOLS]
    shown.sort(key=lambda one: one["symbol"])
    counts = [
        (one["symbol"], count["kind"], count["side"], f"{count['ticks']:,}")
        for one in shown
        for count in one["counts"]
    ]
    yield table("Ticks", ("symbol", "kind", "side", "ticks"), counts, words=3)
    books = [
        (one["symbol"], *(f"{one['book'][state]:,}" for state in ("sound", "crossed", "one_sided")))
        for one in shown
        if one["book"]
    ]
    if books:
        headings: tuple[str, ...] = ("symbol", "bid below ask", "crossed or locked", "one side")
        yield table("Ticks with the top of the book", headings, books, words=1)
    times = [
        (
            one["symbol"],
            _time(one["first"]),
            _time(one["last"]),
            duration(one["span_seconds"]),
            duration(one["resolution_seconds"]) if one["resolution_seconds"] else UNKNOWN,
            f"{one['distinct_times']:,}",
        )
        for one in shown
    ]
    headings = ("symbol", "first (UTC)", "last (UTC)", "span", "resolution", "distinct times")
    yield table("Times", headings, times, words=3)
    silences = [
        (one["symbol"], _time(silence["start"]), duration(silence["seconds"]))
        for one in shown
        for silence in one["silences"]
    ]
    if silences:
        yield table("Long silences", ("symbol", "from (UTC)", "length"), silences, words=2)
    else:
        yield "There is no long silence."
    if len(symbols) > len(shown):
        yield f"These are the {len(shown)} busiest of {len(symbols):,} symbols; --json lists all."


def _role(role: str | None) -> str:
    return _ROLES.get(role) or str(role).replace("_", " ")


def _time(iso: str) -> str:
    return iso.replace("T", " ").removesuffix("Z").removesuffix("000").removesuffix("000")


def _number(value: float | None) -> str:
    return figure(value, ".12g")


def _toml(value: str | list[str]) -> str:
    """A JSON string is a TOML string too, once what a terminal would act on is escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
