"""Websocket frames captured from a venue, one a line, read by the live feeds' own decoders.

A line is a frame, alone or after the time at which it was received. cryptofeed's captures also have
lines for connecting and sending, and since its version 3 wrap each line in a JSON object.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND, Item
from tickhawk.replay.compression import CutOff
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.text_lines import MAX_LINE_BYTES

if TYPE_CHECKING:
    from tickhawk.adapters.venues.capture import Capture

_LINE = re.compile(
    r"(?:(?P<url>\w+://\S+) (?P<arrow><->|<-|->) )?"
    r"(?P<time>\d{9,19}(?:\.\d*)?|\d{4}-\d\d-\d\d[T ][\d:.]{8,}(?:Z|[-+]\d\d:?\d\d)?)?[\s:,;|]*"
)
_DOCUMENT = re.compile(r"\s*(\[\s*\{|\{\s*\n)")
_BETWEEN = re.compile(r"[\s,\[\]]*")
_WRAPPERS = ("header", "http", "connect", "send", "recv")
_UNSUPPORTED = "its venue, or this version of the API, is not supported"
_SNIFFED_LINES = 100
_BATCH_RECORDS = 50_000


def recognises(source: Source) -> bool:
    lines = enumerate(map(str.strip, source.head_lines))
    for _, line in islice(_entries(source, lines), _SNIFFED_LINES):
        url, _, _, text = _split(line)
        if url.startswith(("ws://", "wss://")):
            return True
        if text.startswith("{") and _is_frame(text):
            return True
    return False


def read(source: Source) -> Contents:
    return Contents(_items(source))


def _entries(source: Source, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The lines; or, where the frames were saved as a list or indented, each frame as one."""
    if not _DOCUMENT.match("\n".join(source.head_lines[:_SNIFFED_LINES])):
        yield from ((number, line.rstrip(",")) for number, line in lines if line[:3] != "```")
        return
    parts: list[str] = []
    first = depth = size = 0
    for number, line in lines:
        first = first if parts else number
        parts.append(line)
        depth, size = depth + line.count("{") - line.count("}"), size + len(line)
        if depth <= 0 or size > MAX_LINE_BYTES:
            yield from ((first, text) for text in _values("".join(parts)))
            parts, depth, size = [], 0, 0
    yield from ((first, text) for text in _values("".join(parts)))


def _values(text: str) -> Iterator[str]:
    start, decoder = 0, json.JSONDecoder()
    while (gap := _BETWEEN.match(text, start)) and (start := gap.end()) < len(text):
        try:
            stop = decoder.raw_decode(text, start)[1]
        except (ValueError, RecursionError):
            stop = len(text)
        yield text[start:stop]
        start = stop


def _split(line: str) -> tuple[str, str, str, str]:
    """The URL, arrow and time before a line's frame, each empty if absent, and the frame."""
    found = _LINE.match(line)
    assert found  # Every part is optional.
    url, arrow, time = found.groups("")
    return url, arrow, time, line[found.end() :]


def _is_frame(text: str) -> bool:
    from tickhawk.adapters.venues import VENUES
    from tickhawk.adapters.venues.tick_builder import parse

    try:
        frame = parse(text)
    except InputError:
        return False
    if frame.get("t") in _WRAPPERS and ("conn" in frame or "exchange" in frame):
        return True
    return any(venue.recognises(frame) for venue in VENUES.values())


def _is_list(line: str) -> bool:
    """Whether the frame is a list, as those of Bitfinex and of Kraken's version 1 are."""
    return re.fullmatch(r"\[\d+,.*\]", _split(line)[3]) is not None


def _items(source: Source) -> Iterator[Item]:
    from tickhawk.adapters.venues import VENUES
    from tickhawk.adapters.venues.capture import Capture

    venues = (venue.with_book() if source.options.book else venue for venue in VENUES.values())
    capture = Capture(venues, source.note)
    unfinished: tuple[str, str] | None = None
    try:
        for number, line in _entries(source, source.lines()):
            if unfinished:
                yield source.reject(*unfinished)
                unfinished = None
            try:
                _play(capture, line)
            except InputError as error:
                if not capture.frames and "{" not in line and not _is_list(line):
                    source.note(f"took line {number:,} for a title")
                elif _is_list(line):
                    raise source.error(f"line {number:,} holds a list: {_UNSUPPORTED}") from None
                elif line.count("{") > line.count("}"):
                    unfinished = f"line {number:,}", str(error)
                else:
                    yield source.reject(f"line {number:,}", str(error))
            if source.options.order == "file":
                yield from (*capture.outages(), *capture.take())
            elif capture.backlog >= _BATCH_RECORDS:
                yield from capture.take()
        if unfinished:
            raise CutOff(f"{source.name}: the file is truncated, inside {unfinished[0]}")
    except CutOff:
        capture.finish()
        yield from (*capture.take(), *capture.outages())
        raise
    capture.finish()
    yield from capture.take()
    if outages := capture.outages():
        yield from outages
        source.note(
            f"reconnections and gaps in the venue's numbering, taken as outages: {len(outages):,}"
        )
    if not capture.venues:
        raise source.error(
            f"it has no frame of a known venue ({', '.join(VENUES)}): {_UNSUPPORTED}"
        )
    source.note(f"{capture.frames:,} websocket frames of {' and '.join(capture.venues)}")
    if capture.idle_frames:
        source.note(
            f"{capture.idle_frames:,} frames hold no tick "
            "(book depth, summaries, quotes without a time, replies)"
        )


def _play(capture: "Capture", line: str) -> None:
    from tickhawk.adapters.venues.tick_builder import parse

    url, arrow, time, text = _split(line)
    if arrow == "<->":
        capture.connect("", url)
    if arrow or capture.is_pong(text):
        return
    frame = parse(text)
    if frame.get("t") not in _WRAPPERS:
        capture.feed("", frame, _seconds(time))
    elif frame["t"] == "connect":
        capture.connect(str(frame.get("conn")), str(frame.get("addr")))
    elif frame["t"] == "recv" and not capture.is_pong(text := str(frame.get("data"))):
        capture.feed(str(frame.get("conn")), parse(text), _seconds(str(frame.get("ts"))))


def _seconds(text: str) -> float:
    """The time of receipt, from an ISO time or an epoch in any unit; infinite if it is unknown."""
    from tickhawk.adapters.venues.frames import iso

    try:
        if "-" in text:
            return iso(text) / SECOND
        seconds = float(text)
    except ValueError:
        return math.inf
    return next((seconds / unit for unit in (1, 1e3, 1e6) if seconds / unit < 1e11), seconds / 1e9)
