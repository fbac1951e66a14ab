"""CSV and its kin. Each block of lines goes to the quickest reader that can vouch for all of it:
the compiled scan, then polars, then a walk line by line that names what is wrong.
"""

import csv
import re
from collections.abc import Iterator
from functools import cache, cached_property

import polars as pl

from tickhawk.replay.input_file import InputFile
from tickhawk.replay.tables.dialect import across, decimal_comma, is_comment, sniff, split, unwrap
from tickhawk.replay.tables.read_ahead import read_ahead
from tickhawk.replay.tables.table import (
    SAMPLE_ROWS,
    SAMPLE_RUN_ROWS,
    SAMPLE_RUNS,
    Block,
    Table,
    Types,
    shorten,
)
from tickhawk.replay.text_lines import MAX_LINE_BYTES, Lines, count_byte

LARGE_BYTES = 32 * 2**20
"""From here on a file is worth compiling the scan for."""

_MOST_LINES_A_ROW = 100
_FOOTER = re.compile(
    r"(grand |sub)?totals?:?|sum(me)?:?|end|\(\d+ rows?( affected)?\)|(trailer|eof)\b.*", re.I
)


class Delimited(Table):
    source: InputFile

    def __init__(self, source: InputFile) -> None:
        super().__init__(source)
        # The module's own limit, 128 KiB, is below what a cell of book levels may hold.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
        lines, self._across = source.head_lines, across(source.head_lines)
        if self._across:
            self.unit, lines = "value", "".join(lines).split(self._across)
        self._dialect = dialect = sniff(lines, source.options.delimiter)
        self.titles, self.sample = dialect.titles, dialect.sample
        self._comma = decimal_comma(self.sample)
        if source.options.decimal:
            self._comma = source.options.decimal == "comma"
        self.decimal_comma = dialect.delimiter == ";" if self._comma is None else self._comma

    def blocks(self, types: Types) -> Iterator[Block]:
        self._announce()

        def attempt(sized: tuple[Lines, bool]) -> tuple[Lines, Block | None]:
            return sized[0], self._regular(*sized, types)

        rest = Lines(1, 0, b"")
        for lines, block in (map if self.source.live else read_ahead)(attempt, self._body()):
            if block and not rest.total:
                yield block
                continue
            if rest.total:
                lines = Lines(rest.first, rest.total + lines.total, rest.data + lines.data)
            block, rest = self._by_line(lines, types, last=False)
            yield block
        if rest.total:
            yield self._by_line(rest, types, last=True)[0]

    def _later_rows(self) -> list[list[str]]:
        lines = (
            []
            if self._across
            else self.source.later_lines(SAMPLE_ROWS, SAMPLE_RUNS, SAMPLE_RUN_ROWS)
        )
        rows = zip(lines, split(lines, self._dialect.delimiter), strict=True)
        later = [r for text, r in rows if len(r) == self.width and not self._is_filler(text, r)]
        # A row of totals would pass for another symbol or kind.
        ending = later or self.sample
        if ending[1:] and (_FOOTER.fullmatch(ending[-1][0]) or self._is_trailer(ending[-1])):
            ending.pop()
        return later

    def _body(self) -> Iterator[tuple[Lines, bool]]:
        """The lines below the header, and whether the file is known to be large."""
        read = 0
        for lines in self.source.blocks():
            if self._across:
                data = lines.data.strip().replace(self._across.encode(), b"\n") + b"\n"
                lines = Lines(1, count_byte(data, "\n"), data)
            if skipped := min(max(self._dialect.first_line - lines.first, 0), lines.total):
                data = lines.data.split(b"\n", skipped)[-1]
                lines = Lines(lines.first + skipped, lines.total - skipped, data)
            read += len(lines.data)
            if lines.total:
                yield lines, max(read, self.source.size or 0) >= LARGE_BYTES

    def _announce(self) -> None:
        if count := self._dialect.passed_over:
            self.source.note(f"passed over {count} line{'s' * (count > 1)} above the table")
        if self._comma is None:
            meaning = "1.234" if self.decimal_comma else "1234"
            self.source.note(f"a number such as 1,234 is read as {meaning}; --decimal settles it")

    def _regular(self, lines: Lines, large: bool, types: Types) -> Block | None:
        """The block, if each line is one row of the full width."""
        delimiter, columns = self._dialect.delimiter, None
        if large:
            from tickhawk.replay.tables.scan import scan

            columns = scan(lines, delimiter, self.width, types, "," if self.decimal_comma else ".")
        if not (columns := columns or self._by_polars(lines, types)):
            return None
        texts = cache(lambda: lines.data.decode().split("\n"))

        def cells(row: int) -> list[str]:
            # A short row gets this far where a long one makes up for it.
            found = next(split([texts()[row]], delimiter))
            return found + [""] * (self.width - len(found))

        def is_filler(row: int) -> bool:
            return self._is_filler(texts()[row], cells(row)) or self._is_footer(cells(row))

        return Block(columns, range(lines.first, lines.first + lines.total), [], is_filler, cells)

    def _by_polars(self, lines: Lines, types: Types) -> dict[int, pl.Series] | None:
        delimiter, data = self._dialect.delimiter, lines.data
        # polars does not look at a row beyond the last column that is wanted.
        if count_byte(data, delimiter) != lines.total * (self.width - 1):
            return None
        if b'"' in data and (count_byte(data, '"') % 2 or b'="' in data or b' "' in data):
            return None
        if b"#" in data and (data.startswith(b"#") or b"\n#" in data):
            return None
        # Its times are slow, and with a decimal comma it takes the 1.234 that means 1234 for 1.234.
        numbers = {c: kind for c, kind in types.items() if kind.is_numeric()}
        for typed in ({},) if self.decimal_comma else (numbers, {}):
            schema = {str(c): typed.get(c, pl.String()) for c in range(self.width)}
            try:
                frame = pl.read_csv(
                    data,
                    has_header=False,
                    separator=delimiter,
                    schema=schema,
                    columns=sorted(types),
                )
            except pl.exceptions.PolarsError:
                continue
            # A short row may be making up for a long one, so empty cells call for a closer look.
            gaps = any(frame[str(column)].has_nulls() for column in self._full & {*types})
            if len(frame) == lines.total and not gaps:
                return {column: frame[str(column)] for column in types}
            break
        return None

    def _by_line(self, lines: Lines, types: Types, *, last: bool) -> tuple[Block, Lines]:
        """The block, and the lines of a quoted cell that goes on in the next one."""
        texts = lines.data.decode().replace("\r", "").split("\n")[:-1]
        delimiter, width = self._dialect.delimiter, self.width
        least = max(self._full & {*types}, default=0) + 1
        rows, numbers, broken = [], [], []
        start = 0
        while start < len(texts):
            text, stop = texts[start], start + 1
            if '"' not in text or is_comment(text):
                cells = text.split(None if delimiter == " " else delimiter)
            elif (record := self._quoted(texts, start)) is not None:
                cells, stop = record
            elif not last and len(texts) - start < _MOST_LINES_A_ROW:
                break
            else:
                broken.append(
                    (lines.first + start, f"a quote is never closed in {shorten(text)!r}")
                )
                start = stop
                continue
            if self._is_filler(text, cells):
                pass
            elif len(cells) < least or "".join(cells[width:]).strip():
                problem = f"expected {width} columns, found {len(cells)} in {shorten(text)!r}"
                broken += [] if self._is_footer(cells) else [(lines.first + start, problem)]
            else:
                rows.append(cells + [""] * (width - len(cells)))
                numbers.append(lines.first + start)
            start = stop
        columns = {c: pl.Series([row[c] or None for row in rows], dtype=pl.String) for c in types}
        rest = "".join(f"{text}\n" for text in texts[start:]).encode()
        block = Block(columns, numbers, broken, lambda row: self._is_footer(rows[row]))
        return block, Lines(lines.first + start, len(texts) - start, rest)

    def _quoted(self, texts: list[str], start: int) -> tuple[list[str], int] | None:
        """The cells of a row that holds quotes, and the line after it; `None` if one stays open."""
        delimiter = self._dialect.delimiter
        (cells,) = split([texts[start] + f"{delimiter}end"], delimiter)
        if cells[-1] == "end":
            return cells[:-1], start + 1
        following = (f"{text}\n" for text in texts[start : start + _MOST_LINES_A_ROW])
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            return [unwrap(cell) for cell in next(reader)], start + reader.line_num
        except csv.Error:
            return None

    def _is_filler(self, text: str, cells: list[str]) -> bool:
        """An empty row, a comment, or the header again, as in files joined end to end."""
        first = cells[0].strip() if cells else ""
        if (not first and not "".join(cells).strip()) or is_comment(text):
            return True
        if not self.titles or first.lower() != self.titles[0].lower():
            return False
        pairs = zip(cells, self.titles, strict=False)
        return all(cell.strip().lower() == title.lower() for cell, title in pairs)

    def _is_footer(self, cells: list[str]) -> bool:
        """Asked only of rows that are no ticks, since SUM and END are symbols too."""
        first = cells[0].strip()
        if found := bool(_FOOTER.fullmatch(first)) or self._is_trailer(cells):
            self.source.note(f"passed over the row that starts with {shorten(first)!r}")
        return found

    def _is_trailer(self, cells: list[str]) -> bool:
        """Whether a row is laid out like a record above the table, which it closes."""
        if not self._dialect.passed_over or any(cells[1:]) or self.width == 1:
            return False
        return _shape(cells[0]) == _shape(self.source.head_lines[0])

    @cached_property
    def _full(self) -> set[int]:
        """The columns that the sample all but never leaves empty; a row must reach them."""
        blanks = [sum(not row[column] for row in self.sample) for column in range(self.width)]
        return {c for c, count in enumerate(blanks) if count <= max(1, len(self.sample) // 50)}


def _shape(line: str) -> str:
    return re.sub(r"\s+", " ", re.sub(r"\d+", "0", re.sub(r"[^\W\d]", "a", line.strip())))
