"""CSV and its kin. polars reads each block that is regular; any other is gone through by line."""

import csv
import re
from collections.abc import Iterator
from functools import cache, cached_property

import polars as pl

from tickhawk.replay.source import Source
from tickhawk.replay.tables.dialect import decimal_comma, is_comment, sniff, split, unwrap
from tickhawk.replay.tables.table import Block, Table, Types, shorten
from tickhawk.replay.text import MAX_LINE_BYTES, Lines, count_byte

_MOST_LINES_A_ROW = 100
_FOOTER = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|end|\(\d+ rows?( affected)?\)", re.I)


class Delimited(Table):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        # The module's own limit, 128 KiB, is below what a cell of book levels may hold.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
        self._dialect = dialect = sniff(source.head_lines, source.options.delimiter)
        self.titles, self.sample = dialect.titles, dialect.sample
        self._comma = decimal_comma(self.sample)
        if source.options.decimal:
            self._comma = source.options.decimal == "comma"
        self.decimal_comma = dialect.delimiter == ";" if self._comma is None else self._comma

    def blocks(self, types: Types) -> Iterator[Block]:
        self._announce()
        rest = Lines(1, 0, b"")
        for lines in self.source.blocks():
            if skipped := min(max(self._dialect.first_line - lines.first, 0), lines.total):
                data = lines.data.split(b"\n", skipped)[-1]
                lines = Lines(lines.first + skipped, lines.total - skipped, data)
            if rest.total:
                lines = Lines(rest.first, rest.total + lines.total, rest.data + lines.data)
            if not rest.total and (block := self._regular(lines, types)):
                yield block
            elif lines.total:
                block, rest = self._by_line(lines, types, last=False)
                yield block
        if rest.total:
            yield self._by_line(rest, types, last=True)[0]

    def _announce(self) -> None:
        if count := self._dialect.passed_over:
            self.source.note(f"passed over {count} line{'s' * (count > 1)} above the table")
        if self._comma is None:
            meaning = "1.234" if self.decimal_comma else "1234"
            self.source.note(f"a number such as 1,234 is read as {meaning}; --decimal settles it")

    def _regular(self, lines: Lines, types: Types) -> Block | None:
        """The block, if each line is one row of the full width."""
        delimiter, data = self._dialect.delimiter, lines.data
        if not lines.total or count_byte(data, delimiter) != lines.total * (self.width - 1):
            return None
        if b'"' in data and (count_byte(data, '"') % 2 or b'="' in data or b' "' in data):
            return None
        if b"#" in data and (data.startswith(b"#") or b"\n#" in data):
            return None
        columns = self._by_polars(data, types, types) or self._by_polars(data, types, {})
        # A short row may be making up for a long one, so empty cells call for a closer look.
        if not columns or any(
            len(values) != lines.total or (column in self._full and values.has_nulls())
            for column, values in columns.items()
        ):
            return None
        texts = cache(lambda: data.decode().split("\n"))

        def is_filler(row: int) -> bool:
            (cells,) = split([texts()[row]], delimiter)
            return self._is_filler(texts()[row], cells) or self._is_footer(cells)

        return Block(columns, range(lines.first, lines.first + lines.total), [], is_filler)

    def _by_polars(self, data: bytes, wanted: Types, types: Types) -> dict[int, pl.Series] | None:
        """The wanted columns, as text unless `types` says otherwise."""
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=self._dialect.delimiter,
                schema={str(c): types.get(c, pl.String()) for c in range(self.width)},
                columns=sorted(wanted),
            )
        except pl.exceptions.PolarsError:
            return None
        return {column: frame[str(column)] for column in wanted}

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
        if found := _FOOTER.fullmatch(cells[0].strip()):
            self.source.note(f"passed over the row that starts with {found[0]!r}")
        return found is not None

    @cached_property
    def _full(self) -> set[int]:
        """The columns that the sample all but never leaves empty; a row must reach them."""
        blanks = [sum(not row[column] for row in self.sample) for column in range(self.width)]
        return {c for c, count in enumerate(blanks) if count <= max(1, len(self.sample) // 50)}
