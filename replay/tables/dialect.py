"""How a delimited file is laid out, judged by its first lines."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tickhawk.replay.tables.table import SAMPLE_ROWS, is_empty
from tickhawk.replay.tables.times import CTIME, WRITTEN

_DELIMITERS = ("\t", ";", "|", ",", " ")
_JUDGED_LINES = 200
_UNITS = ("ms", "us", "ns", "utc", "usd", "eur", "shares", "lots")
# A spreadsheet's errors, such as #N/A and ####, are bad values and no comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]\s*\w)|//|```)")
_DAMAGED = re.compile(r"[-+]?inf(inity)?|#.*[!?A]|.*\d{5}.*", re.I)
_VALUE = re.compile(r"\W{0,3}\d[\d\s.,:/'’+\-−TZDeE]*([ap]m|UTC|GMT)?\W{0,2}|.*\d:\d\d.*", re.I)
_OPEN_CELL = re.compile(r'(^|[,;\t|])"[^"]*$')
_CLOSING = re.compile(r'([^"]|"")*"([,;\t|]|$)')
_COMMA_DECIMAL = re.compile(
    r"\D{0,3}(\d+|\d{1,3}([. '\u00a0\u202f]\d{3})+),\d+([eE][-+]?\d+)?\W{0,2}"
)
_POINT_DECIMAL = re.compile(
    r"\D{0,3}(\d+|\d{1,3}([, '’\u00a0\u202f]\d{3})+)\.\d+([eE][-+]?\d+)?\W{0,2}"
)
_EITHER = re.compile(r"\D{0,3}[1-9]\d{0,2}[.,]\d{3}\W{0,2}")


@dataclass(frozen=True, slots=True)
class Dialect:
    delimiter: str
    """A space stands for any run of blanks."""
    titles: list[str]
    first_line: int
    """The number of the first line below the header."""
    sample: list[list[str]]
    passed_over: int
    """How many lines of other text stand above the table."""


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Each line's cells, stripped. Quotes are honoured within a line."""
    for line in lines:
        if delimiter == " ":
            line = line.strip().replace("\t", " ")
        if '"' not in line and delimiter != " ":
            yield [cell.strip() for cell in line.split(delimiter)]
            continue
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = line.split(delimiter)
        yield [unwrap(cell) for cell in cells]


def unwrap(cell: str) -> str:
    """A cell less its padding, and the ="..." with which spreadsheets are told to keep it text."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def sniff(lines: list[str], delimiter: str | None) -> Dialect:
    """Find the delimiter, the header and the first row.

    >>> dialect = sniff(["My trades", "", "time;price", "1,5;10", "2,5;11"], None)
    >>> dialect.delimiter, dialect.titles, dialect.first_line, dialect.sample
    (';', ['time', 'price'], 4, [['1,5', '10'], ['2,5', '11']])
    """
    lines = _unfolded(lines[:SAMPLE_ROWS])
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I):
        lines, delimiter = ["", *lines[1:]], delimiter or declared[1]
    delimiter = delimiter or _delimiter(lines)
    rows = list(split(lines, delimiter))
    filled = [index for index, row in enumerate(rows) if any(row)]
    live = [index for index in filled if not is_comment(lines[index])]
    data = [index for index in live if any(map(_VALUE.fullmatch, rows[index]))]
    if not data:
        top, *below = live or [0]
        titles = rows[top] or [""]
        sample = [(rows[index] + [""] * len(titles))[: len(titles)] for index in below]
        return Dialect(delimiter, titles, top + 2, sample, 0)
    widths = Counter(len(rows[index]) for index in data)
    width = max(widths, key=lambda width: (widths[width], width))
    start = _first_row(rows, data, width)
    above = [index for index in filled if index < start]
    header = _header(rows, above, rows[start], width)
    titles = [] if header is None else [rows[header][0].lstrip("#/ "), *rows[header][1:]]
    if titles and len(titles) == width - 1 and rows[start][-1]:
        titles = ["", *titles]  # R writes no title over its row names.
    width = max(width, len(titles))
    titles += [""] * (width - len(titles) if titles else 0)
    sample = [
        (rows[index] + [""] * width)[:width]
        for index in live
        if index >= start and (header is None or rows[index] != rows[header])
    ]
    others = [index for index in above if index != header and index in live]
    # What stands between the header and the first good row is a bad row, unless it is a rule.
    if header is not None:
        start = next((i for i in others if i > header and not _is_rule(rows[i], width)), start)
    elif others and len(rows[others[-1]]) == width and _is_damaged(rows[others[-1]][0]):
        start = others[-1]
    return Dialect(delimiter, titles, start + 1, sample, sum(index < start for index in others))


def across(lines: list[str]) -> str | None:
    """What stands between the times, if the text is a list of them on one line.

    >>> across(["0.5, 0.7, 1.2, 3"]), across(["1700000000,9.5,2"])
    (',', None)
    """
    filled = [line.strip() for line in lines if line.strip()]
    marks = [mark for mark in _DELIMITERS if mark in filled[0]]
    if filled[1:] or not marks:
        return None
    try:
        # The last may be cut short, at the end of the head.
        numbers = [float(cell) for cell in filled[0].split(marks[0])[:-1]]
    except ValueError:
        return None
    rising = sum(a <= b for a, b in itertools.pairwise(numbers))
    return marks[0] if len(numbers) > 8 or rising == len(numbers) - 1 > 1 else None


def decimal_comma(sample: list[list[str]]) -> bool | None:
    """Whether the decimal mark is a comma; `None` if the only marks are as in 1,234.

    >>> [decimal_comma([[cell]]) for cell in ("0,5", "1.234,5", "1,234.5", "7", "1,234")]
    [True, True, False, False, None]
    """
    cells = [cell for row in sample[:300] for cell in row if "," in cell or "." in cell]
    clear = [cell for cell in cells if not _EITHER.fullmatch(cell)]
    commas = sum(bool(_COMMA_DECIMAL.fullmatch(cell)) for cell in clear)
    points = sum(bool(_POINT_DECIMAL.fullmatch(cell)) for cell in clear)
    if commas or points:
        return commas > points
    if any(re.fullmatch(r"\d{1,3}(\.\d{3}){2,}", cell) for cell in clear):
        return True
    if any(re.fullmatch(r"\d{1,3}(,\d{3}){2,}", cell) for cell in clear):
        return False
    return None if any("," in cell and _EITHER.fullmatch(cell) for cell in cells) else False


def _delimiter(lines: list[str]) -> str:
    """Of the candidates that split most lines alike, the first that the header agrees with."""
    lines = [re.sub(r'"[^"]*"', _placeholder, line) for line in lines[: 2 * _JUDGED_LINES]]
    lines = [line.strip(" ") for line in lines if line.strip() and not is_comment(line)]
    judged = [line for line in lines if re.search(r"\d", line)][:_JUDGED_LINES] or lines
    if not judged or _is_one_column(lines, judged):
        return "\t"
    shares, merits = {}, {}
    for mark in _DELIMITERS:
        if 2 * sum(mark in line for line in judged) > len(judged):
            rows = list(split(judged, mark))
            ((width, count),) = Counter(map(len, rows)).most_common(1)
            words = split((line for line in lines[:20] if line not in judged), mark)
            shares[mark] = count / len(judged)
            # Clocks and dates hold spaces too, so a space is the last resort.
            merits[mark] = (
                mark != " ",
                any(len(row) == width for row in words),
                bool(_shape(rows[-1])),
            )
    best = max((share for mark, share in shares.items() if mark != " "), default=0)
    return max(
        (mark for mark in shares if shares[mark] >= 0.8 * best), key=merits.__getitem__, default=","
    )


def _placeholder(quoted: re.Match[str]) -> str:
    """A quoted cell with no delimiter in it, which still is a value if it was one."""
    return "0" if _VALUE.fullmatch(quoted[0][1:-1]) else "x"


def _is_one_column(lines: list[str], judged: list[str]) -> bool:
    """Whether each line is one time, though it holds spaces or a decimal comma."""
    header = [line for line in lines[: lines.index(judged[0])] if not re.search(r"\d", line)][-1:]
    if any(re.search(r"[,;\t|]", line) for line in header):
        return False
    if commas := [line for line in judged if re.fullmatch(r"[^,]*\d,\d+", line)]:
        # With no header to tell, only a clock's leading zero shows that 05,025 is not two numbers.
        padded = any(re.search(r":\d\d,0\d", line) for line in commas)
        return padded or any(re.fullmatch(r"[\w()\[\]]+", line) for line in header)
    spelled = [line for line in judged if "\t" not in line and re.search(r":|^\d{8} \d{6}", line)]
    times = sum(bool(re.match(CTIME, line) or re.match(WRITTEN, line)) for line in spelled)
    return 2 * times > len(judged)


def _unfolded(lines: list[str]) -> list[str]:
    """Each row with a line break in a quoted cell on one line, and blanks for the lines saved."""
    lines = list(lines)
    for index in range(len(lines)):
        if lines[index].count('"') % 2 and _OPEN_CELL.search(lines[index]):
            ends = [end for end in range(index + 1, len(lines))[:20] if '"' in lines[end]][:1]
            for end in (end for end in ends if _CLOSING.match(lines[end])):
                lines[index : end + 1] = [" ".join(lines[index : end + 1])] + [""] * (end - index)
    return lines


def _shape(row: list[str]) -> set[int]:
    """The columns that hold a number or a time."""
    return {column for column, cell in enumerate(row) if _VALUE.fullmatch(cell)}


def _first_row(rows: list[list[str]], data: list[int], width: int) -> int:
    """The first line that is shaped like most, or the first below a header."""
    counts = Counter(column for index in data[:_JUDGED_LINES] for column in _shape(rows[index]))
    usual = {c for c, count in counts.items() if 2 * count > len(data[:_JUDGED_LINES])}
    for index in data:
        row = rows[index]
        numbered = row[1:] and row[1:] == [str(n) for n in range(len(row) - 1)] and not row[0]
        numbered = numbered or (row[1:] and row == [str(n) for n in range(len(row))])
        # Alone, 0 may as well be the first time, unless the next is far from it.
        lone = row == ["0"] and data[1:] and _is_far(rows[data[1]][0])
        if (numbered or lone) and index == data[0] and data[1:]:
            continue  # pandas numbers the columns of a frame that has no names.
        if 2 * len(_shape(row) & usual) > len(usual) or (
            len(row) == width and _is_data(row, usual)
        ):
            return index
    return data[0]


def _is_far(cell: str) -> bool:
    """Whether a cell is an epoch, a date or a clock."""
    return re.match(r"\d{9}|.*\d:\d\d", cell) is not None


def _is_data(row: list[str], usual: set[int]) -> bool:
    return 2 * len(_shape(row) & usual) == len(usual) and all(row)


def _header(rows: list[list[str]], above: list[int], first: list[str], width: int) -> int | None:
    """The line above the data that has a word over the most columns; the lowest, if several do."""

    def words(index: int) -> int:
        row = rows[index]
        if len(row) < width - 1 or not re.search(r"[^\W\d]", "".join(row)):
            return 0
        if width == 1 and (len(" ".join(row).split()) > 3 or _is_damaged(row[0])):
            return 0
        if index != above[0] and _is_rule(row, width) and len(rows[index - 1]) == width:
            return 0
        return min(sum(bool(cell) and not _VALUE.fullmatch(cell) for cell in row), width)

    best = max(reversed(above), key=words, default=None)
    if best is None:
        return None
    # One title may be missing, as over row numbers; but a title alone is no header.
    least = 1 if width == 1 or not rows[best][0] else 2
    return best if words(best) >= max(sum(map(bool, first)) - 1, least) else None


def _is_damaged(cell: str) -> bool:
    """Whether a cell is a value gone wrong rather than a title."""
    return (bool(cell) and is_empty(cell)) or _DAMAGED.fullmatch(cell) is not None


def _is_rule(row: list[str], width: int) -> bool:
    """A line of dashes under a header, or one of units, which some columns lack."""
    blank = [bool(re.fullmatch(r"[-=+:_ ]*|[(\[].*[)\]]", cell)) for cell in row]
    if all(blank):
        return True
    units = len(row) == width and not re.search(r"\d", "".join(row))
    return units and (sum(blank) > (not row[0]) or any(cell.lower() in _UNITS for cell in row))
