"""Fields for numbers, words and symbols. Times have a module of their own."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Mask
from tickhawk.replay.tables.table import EMPTY_WORDS, Types, as_text, is_empty

MAX_SYMBOL_LENGTH = 256

TRUTHS = {
    **dict.fromkeys(("true", "t", "1", "1.0", "yes", "y", "wahr", "vrai", "verdadero", "vero"), 1),
    **dict.fromkeys(("false", "f", "0", "0.0", "no", "n", "falsch", "faux", "falso"), 0),
}
"""A spreadsheet saves a truth value in its own language."""

_FEW_WORDS = 4
_GAPS = "[ '’\u00a0\u202f\u2009]"
_DRESSING = r"^(?:US|R)?[$€£¥₹]\s*|\s*[$€£¥₹]$|^'"


def plain_numbers(column: pl.Series, decimal_comma: bool) -> pl.Series:
    """Numbers as people write them, respelled as programs do. What is no number is left as it is.

    >>> plain_numbers(pl.Series(["1.234,5 €", "−2,5", "1.5", "1,2,3"]), True).to_list()
    ['1234.5', '-2.5', '1.5', '1,2,3']
    """
    point, group = (",", r"\.") if decimal_comma else (r"\.", ",")
    text = pl.first().str.replace_all(_DRESSING, "").str.replace("−", "-", literal=True)
    text = text.str.replace(r"^-[$€£¥₹]", "-").str.replace(r"^\((.+)\)$|^(.+)-$", "-$1$2")
    text = text.str.replace(r"([eE][-+]?\d+)\.0$", "$1")  # Some scripts add .0 to 8e-08.
    whole = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_GAPS})\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    grouped = text.str.contains(rf"^[-+]?(?:{whole})(?:{point}\d*)?$")
    text = pl.when(grouped).then(text.str.replace_all(f"{group}|{_GAPS}", "")).otherwise(text)
    if decimal_comma:
        text = text.str.replace(r"^([-+]?\d*),(\d*(?:[eE][-+]?\d+)?)$", "$1.$2")
    return as_text(column).to_frame().select(text).to_series()


def plain_number(cell: str, decimal_comma: bool) -> float | None:
    """One cell of a sample as a number, if it looks like one. Good enough to judge a column by."""
    if len(cell) < 40 and (cell if decimal_comma else cell.replace(".", "", 1)).isdecimal():
        return float(cell)
    text = re.sub(f"{_DRESSING}|{_GAPS}", "", cell).replace("−", "-")
    if decimal_comma and ("," in text or re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+", text)):
        text = text.replace(".", "").replace(",", ".")
    elif re.fullmatch(r"[-+]?\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?", text):
        text = text.replace(",", "")
    return (
        float(text) if re.fullmatch(r"[-+]?(\d{1,40}\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text) else None
    )


def as_numbers(column: pl.Series, kind: pl.DataType, decimal_comma: bool) -> pl.Series:
    """A column of any type as numbers; null where a cell is none."""
    if column.dtype == kind or column.dtype.is_integer():
        return column.cast(kind, strict=False)
    simple = text = column if column.dtype == pl.String else as_text(column)
    if decimal_comma:
        # A point may group thousands here, so it takes the long way.
        simple = text.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
    numbers = simple.cast(kind, strict=False)
    if numbers.null_count() == text.null_count():
        return numbers
    odd = numbers.is_null().arg_true()
    return numbers.scatter(odd, plain_numbers(text[odd], decimal_comma).cast(kind, strict=False))


def any_of(bad: Mask) -> Mask | None:
    return bad if bad.any() else None


class Number:
    """A price or a size, as float64; an empty cell is NaN, unless the number is `required`."""

    def __init__(self, column: int, decimal_comma: bool = False, *, required: bool = False) -> None:
        self.types: Types = {column: pl.Float64()}
        self._decimal_comma, self._required = decimal_comma, required

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        (column,) = columns
        if column.dtype.is_numeric():
            numbers = column.cast(pl.Float64)
        else:
            numbers = as_numbers(column, pl.Float64(), self._decimal_comma)
        values = numbers.to_numpy()
        bad = ~np.isfinite(values) if self._required else np.isinf(values)
        if numbers.null_count() > column.null_count():
            written = ~as_text(column).str.to_lowercase().fill_null("").is_in(EMPTY_WORDS)
            bad |= (numbers.is_null() & written).to_numpy()
        return values, any_of(bad)

    def problem(self, value: str) -> str:
        return "expected a number" + (" (see --decimal)" if re.search(r"\d,\d", value) else "")


class Integer:
    """A whole number that every row must have, as int64."""

    def __init__(self, column: int) -> None:
        self.types: Types = {column: pl.Int64()}

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        (numbers,) = columns
        if not numbers.dtype.is_integer():
            text = as_text(numbers).str.replace(r"[.,]0{1,2}$", "")
            numbers = text.str.replace_all(rf"(?:[.,]|{_GAPS})(\d{{3}})", "$1")
        numbers = numbers.cast(pl.Int64, strict=False)
        return numbers.fill_null(0).to_numpy(), any_of(numbers.is_null().to_numpy())

    def problem(self, value: str) -> str:
        return "expected a whole number"


class Words:
    """A column of a few known words, in any letter case, as codes from 0 to 127.

    Give the key `""` a code to allow empty cells. `expected` says what a bad cell should have been.
    """

    def __init__(self, column: int, codes: Mapping[str, int], expected: str | None = None) -> None:
        self.types: Types = {column: pl.String()}
        self._codes = codes
        self._expected = expected or f"expected one of {', '.join(filter(None, codes))}"

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        codes = encode(columns[0], self._code, np.int8)
        return codes.view(np.uint8), any_of(codes < 0)

    def problem(self, value: str) -> str:
        return self._expected

    def _code(self, word: str) -> int:
        word = word_of(word)
        return self._codes.get(word, self._codes.get("", -1) if is_empty(word) else -1)


class Symbols:
    """A column of symbols, as int32 indices into `names`, which grows.

    Further columns hold suffixes, each after a space: `BRK A`.
    """

    def __init__(self, *columns: int) -> None:
        self.types: Types = dict.fromkeys(columns, pl.String())
        self.names: list[str] = []
        self._codes: dict[str, int] = {}

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        names = columns[0]
        for column in columns[1:]:
            suffixes = as_text(column).fill_null("").replace(["NULL", "null", "nan", "NaN"], "")
            names = as_text(names) + " " + suffixes
        codes = encode(names, self._code, np.int32)
        return codes, any_of(codes < 0)

    def problem(self, value: str) -> str:
        return f"expected a symbol of 1 to {MAX_SYMBOL_LENGTH} characters"

    def _code(self, name: str) -> int:
        name = unicodedata.normalize("NFC", name.rstrip("\0 "))
        if not 0 < len(name) <= MAX_SYMBOL_LENGTH:
            return -1
        if name not in self._codes:
            self._codes[name] = len(self.names)
            self.names.append(name)
        return self._codes[name]


def word_of(cell: str) -> str:
    """A cell as vocabularies spell it.

    >>> [word_of(cell) for cell in ("Buy", "+1", "−1,00")]
    ['buy', '1', '-1']
    """
    word = re.sub(r"^\((\d+)\)$|^(\d+)-$", r"-\1\2", cell.casefold().replace("−", "-"))
    return re.sub(r"^\+?(-?\d+)([.,]0+)?$", r"\1", word)


def share_in(values: list[str], words: Iterable[str]) -> float:
    """The share of a sample that is among the words."""
    known, counts = set(words), Counter(values[:200])
    hits = sum(count for value, count in counts.items() if word_of(value) in known)
    return hits / max(counts.total(), 1)


def encode(column: pl.Series, code: Callable[[str], int], dtype: Any) -> NDArray[Any]:
    """Apply a function to each distinct value, stripped, and spread its results over the rows."""
    if isinstance(column.dtype, pl.Enum) and not column.has_nulls():
        table = np.array([code(word.strip()) for word in column.dtype.categories.to_list()], dtype)
        if len(table) == 1:
            return np.full(len(column), table[0])
        return table.take(column.to_physical().to_numpy())
    text = (column if column.dtype == pl.String else as_text(column)).fill_null("")
    codes = np.zeros(len(text), dtype)
    # Comparing is several times as fast as hashing, and most such columns hold a word or two.
    words, left = text.head(256).unique(maintain_order=True).to_list(), len(text)
    if len(words) <= _FEW_WORDS:
        for word in words:
            equal = text == word
            left -= int(equal.sum())
            codes += equal.to_numpy() * dtype(code(word.strip()))
    if left:
        distinct = text.unique(maintain_order=True)
        table = np.array([code(word.strip()) for word in distinct.to_list()], dtype)
        codes = table[text.cast(pl.Enum(distinct)).to_physical().to_numpy()]
    return codes
