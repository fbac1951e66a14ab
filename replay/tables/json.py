"""JSON Lines, and JSON documents that are a list of rows. Nested keys are joined with dots."""

import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import polars as pl

from tickhawk.engine.errors import InputError
from tickhawk.replay.input_file import HEAD_BYTES, InputFile
from tickhawk.replay.tables.dialect import decimal_comma, is_comment
from tickhawk.replay.tables.table import (
    SAMPLE_ROWS,
    SAMPLE_RUN_ROWS,
    SAMPLE_RUNS,
    Block,
    Table,
    Types,
    shorten,
)
from tickhawk.replay.text_lines import MAX_LINE_BYTES, Lines

Row: TypeAlias = dict[str, str]
Found: TypeAlias = tuple[int, list[Row] | str]
"""A line's number, and its rows or what is wrong with it."""

# Numbers stay text, so that a time keeps every digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_BETWEEN = re.compile(r"(?:[\s,\x1e]+|(?:#|//|```).*)*")
_LIST_OF_ROWS = re.compile(r"\[\s*[{\[]")
_WRAPPERS = re.compile("data|trades|ticks|results?")
_WRAPPED = re.compile(rf'\s*\{{[^\[]*"(?:{_WRAPPERS.pattern})"\s*:\s*(?=\[)')
_BY_COLUMN = re.compile(r'\s*\{\s*"[^"]*"\s*:\s*\{(\s*"\d[^"]*"\s*:[^,{\[]*,){2}')
_BOOK_SIDE = re.compile(r"(?i)(.*\.)?(bids?|asks?|offers?|levels|b|a)")
_BLOCK_ROWS = 2**15


class Json(Table):
    source: InputFile

    def __init__(self, source: InputFile) -> None:
        super().__init__(source)
        self._by_line = _is_json_lines(source.head_lines)
        head = "".join(f"{line}\n" for line in source.head_lines)
        if _BY_COLUMN.match(head) and not (self._by_line and source.head_lines[1:]):
            raise source.error(
                "it holds a table column by column, as pandas writes by default; "
                "save it with to_json(orient='records'), to_csv or to_parquet"
            )
        if not self._by_line and len(source.head) == HEAD_BYTES and (start := _WRAPPED.match(head)):
            head = head[start.end() :]  # The wrapper ends beyond the head.
        blocks = [Lines(1, len(source.head_lines), head.encode())]
        found = list(
            itertools.islice((_in_lines if self._by_line else _in_document)(blocks), SAMPLE_ROWS)
        )
        rows = [row for _, rows in found if not isinstance(rows, str) for row in rows][:SAMPLE_ROWS]
        if not rows and found and isinstance(found[0][1], str):
            raise InputError(f"{source.name}, line {found[0][0]}: {found[0][1]}")
        self._keys: list[str] = []
        self.sample = []
        self.sample = self._take_in(rows)
        self.decimal_comma = source.options.decimal == "comma" or bool(decimal_comma(self.sample))

    def blocks(self, types: Types) -> Iterator[Block]:
        if not self._by_line:
            found = _in_document(self.source.blocks())
            while part := list(itertools.islice(found, _BLOCK_ROWS)):
                yield self._block(part, types)
            return
        for lines in self.source.blocks():
            yield self._regular(lines, types) or self._block(_in_lines([lines]), types)

    def _later_rows(self) -> list[list[str]]:
        if self._by_line:
            lines = self.source.later_lines(SAMPLE_ROWS, SAMPLE_RUNS, SAMPLE_RUN_ROWS)
            found: Iterable[list[Row] | str] = map(_parse_line, lines)
        elif self.source.can_reread and len(self.sample) > 1:
            # A document can only be read from its start.
            blocks = itertools.islice(self.source.blocks(), 1)
            found = (rows for _, rows in _in_document(blocks))
        else:
            return []
        rows = [row for rows in found if not isinstance(rows, str) for row in rows]
        rows = rows if self._by_line else rows[len(self.sample) :]
        step = max(SAMPLE_RUN_ROWS, len(rows) // SAMPLE_RUNS)
        return self._take_in([row for at, row in enumerate(rows) if at % step < SAMPLE_RUN_ROWS])

    def _take_in(self, rows: list[Row]) -> list[list[str]]:
        """Rows as cells. A key that is new becomes a column."""
        self._keys = list(dict.fromkeys(itertools.chain(self._keys, *rows)))
        self.titles = [] if all(key.isdecimal() for key in self._keys) else self._keys
        self.sample = [row + [""] * (len(self._keys) - len(row)) for row in self.sample]
        for cached in ("names", "_squeezed"):
            vars(self).pop(cached, None)
        return [[row.get(key, "") for key in self._keys] for row in rows]

    def _regular(self, lines: Lines, types: Types) -> Block | None:
        """The block by polars, if each line is one flat object."""
        keys, data = {column: self._keys[column] for column in types}, lines.data
        if not self.titles or b"[" in data or any("." in key for key in keys.values()):
            return None
        try:
            # polars takes a fraction through a double, unless it is quoted.
            for key in (keys[column] for column, kind in types.items() if kind.is_decimal()):
                number = rf'("{pl.escape_regex(key)}"\s*:\s*)(\d[-+.\deE]*)'
                data = pl.Series([data.decode()]).str.replace_all(number, '$1"$2"').item().encode()
            frame = pl.read_ndjson(io.BytesIO(data), schema=dict.fromkeys(keys.values(), pl.String))
        except pl.exceptions.PolarsError:
            return None
        columns = {column: frame[key] for column, key in keys.items()}
        wholes = (columns[column] for column, kind in types.items() if kind.is_integer())
        timed = not columns[next(iter(types))].has_nulls()
        if (
            len(frame) != lines.total
            or not timed
            or any(c.str.contains("[.e]").any() for c in wholes)
        ):
            return None
        return Block(columns, range(lines.first, lines.first + lines.total))

    def _block(self, found: Iterable[Found], types: Types) -> Block:
        rows: list[Row] = []
        numbers: list[int] = []
        broken = []
        for number, result in found:
            if isinstance(result, str):
                broken.append((number, result))
            else:
                rows += result
                numbers += [number] * len(result)
        columns = {
            column: pl.Series(
                [row.get(self._keys[column]) or None for row in rows], dtype=pl.String
            )
            for column in types
        }
        return Block(columns, numbers, broken)


def _is_json_lines(lines: list[str]) -> bool:
    """Whether each line stands alone, though the first may be cut, rather than in one document."""
    first, *others = [line.strip() for line in lines if line.strip() and not is_comment(line)][:3]
    if first == "{" or (first.endswith("[") and _WRAPPED.match(first)):
        return False
    if first.startswith("["):
        return (
            bool(others)
            and not _LIST_OF_ROWS.match(first)
            and not isinstance(_parse_line(first), str)
        )
    return any(
        line[0] == "{" and not isinstance(_parse_line(line), str) for line in (first, *others)
    )


def _in_lines(blocks: Iterable[Lines]) -> Iterator[Found]:
    for lines in blocks:
        for number, line in enumerate(lines.data.decode().split("\n"), lines.first):
            if line.strip() and not is_comment(line):
                yield number, _parse_line(line)


def _parse_line(line: str) -> list[Row] | str:
    try:
        return _rows(_DECODER.decode(line.strip().strip(",\x1e")))
    except (ValueError, RecursionError) as error:
        where = f" (at character {error.colno})" if isinstance(error, json.JSONDecodeError) else ""
        return f"expected JSON, found {shorten(line.strip())!r}{where}"


def _in_document(blocks: Iterable[Lines]) -> Iterator[Found]:
    """The items of a list, or else values that follow one another, however they are laid out."""
    text, number, listed = "", 1, None
    for lines in itertools.chain(blocks, [None]):
        text += lines.data.decode() if lines else ""
        at = counted = 0
        while (at := _skip(text, at)) < len(text):
            if listed is None:
                listed = text[at] == "["
                at += listed
                continue
            if listed and text[at] == "]":
                listed, at = None, at + 1
                continue
            number += text.count("\n", counted, at)
            counted = at
            try:
                value, at = _DECODER.raw_decode(text, at)
                yield number, _rows(value)
            except (ValueError, RecursionError):
                if lines and len(text) - at <= MAX_LINE_BYTES:
                    break
                rest = shorten(text[at : at + 100].partition("\n")[0])
                limit = f" of at most {MAX_LINE_BYTES >> 20} MiB" if lines else ""
                yield number, f"expected JSON{limit}, found {rest!r}; the rest cannot be read"
                return
        number += text.count("\n", counted, at)
        text = text[at:]
    if listed:
        yield number, "the list is never closed; the file may be truncated"


def _skip(text: str, at: int) -> int:
    gap = _BETWEEN.match(text, at)
    return gap.end() if gap else at


def _rows(value: Any) -> list[Row]:
    """One row; or several, from a batch in the wire format or from a wrapped list of objects."""
    if not isinstance(value, dict):
        cells = value if isinstance(value, list) else [value]
        return [{str(column): _text(cell) for column, cell in enumerate(cells)}]
    flat = dict(_flatten(value, ""))
    lists = {key: cell for key, cell in flat.items() if isinstance(cell, list)}
    shared = {key: _text(cell) for key, cell in flat.items() if key not in lists}
    if "ts" in lists:
        columns = zip(*lists.values(), strict=True)
        return [shared | dict(zip(lists, map(_text, cells), strict=True)) for cells in columns]
    for key in filter(_WRAPPERS.fullmatch, lists):
        # A reply's own code and time say nothing of its rows.
        named = {name: cell for name, cell in shared.items() if name in ("symbol", "ticker")}
        return [named | row for item in lists[key] for row in _rows(item)]
    # Lists are too long to keep, but those of a book show that the row is no trade.
    return [shared | {key: "[...]" for key in lists if _BOOK_SIDE.fullmatch(key)}]


def _flatten(value: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, cell in value.items():
        if isinstance(cell, dict):
            yield from _flatten(cell, f"{prefix}{key}.")
        else:
            yield prefix + _whole(key), cell


def _text(cell: Any) -> str:
    return "" if cell is None else _whole(str(cell).strip())


def _whole(text: str) -> str:
    """An escape may spell half a character, which polars would refuse."""
    return text if text.isascii() else text.encode(errors="replace").decode()
