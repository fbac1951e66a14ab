"""How results show themselves: a short table, as text in a terminal and as HTML in a notebook."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple, TypeAlias

import numpy as np

from tickhawk.engine.errors import printable

MOST_LINES = 19
_WIDTH = 100

Row: TypeAlias = tuple[str, str | None]
"""A label and its value; a row with none is left out."""


class Table(NamedTuple):
    title: str
    rows: Sequence[Row]
    remarks: Sequence[tuple[str, str]] = ()
    """Sentences under a label. As text, only the labels are sure to be shown."""


class Shown:
    """For a result that gives a `_table`. A dataclass must be declared with `repr=False`."""

    __slots__: tuple[str, ...] = ()

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, given, remarks = self._table()
        rows = [row for row in given if row[1]]
        width = min(max((len(label) for label, _ in (*rows, *remarks)), default=0), _WIDTH // 3)

        def lines(label: str, text: str | None, most: int) -> list[str]:
            head = f"  {printable(label)[:width]:{width}}  "
            wrapper = textwrap.TextWrapper(
                _WIDTH, head, " " * len(head), max_lines=most, placeholder=" ..."
            )
            return wrapper.wrap(printable(text or ""))

        shown = [printable(title), *(line for row in rows for line in lines(*row, 2))]
        for at, remark in enumerate(remarks):
            spare = MOST_LINES - len(shown) - len(remarks[at + 1 :])
            if len(shown) == MOST_LINES - 1 and remarks[at + 1 :]:
                shown += lines(f"and {len(remarks) - at} more", ", ".join(dict(remarks[at:])), 1)
                break
            shown += lines(*remark, min(max(spare, 1), 3))
        return "\n".join(shown)

    def _repr_html_(self) -> str:
        title, rows, remarks = self._table()
        left = 'style="text-align:left;vertical-align:top"'
        body = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in (*rows, *remarks)
            if text
        )
        head = f'<thead><tr><th colspan="2" {left}>{escape(title)}</th></tr></thead>'
        return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{body}</tbody></table>'


def number(value: float | None, form: str = ".3f") -> str | None:
    return None if value is None or value != value else format(value, form)


def by_type(types: Sequence[str], values: Iterable[float], form: str = ".4g") -> str:
    """
    >>> by_type(["buy", "sell"], [1, 0.25]), by_type(["trade"], [2])
    ('buy 1, sell 0.25', '2')
    """
    figures = [format(value, form) for value in values]
    if len(types) == 1:
        return figures[0]
    return listed([f"{name} {figure}" for name, figure in zip(types, figures, strict=True)])


def listed(words: Sequence[str], most: int = 6) -> str:
    """
    >>> listed("ABCD", 2)
    'A, B and 2 more'
    """
    more = len(words) - most
    return ", ".join(words[:most]) + (f" and {more:,} more" if more > 0 else "")


def reasons(by_name: Mapping[str, int]) -> str:
    """
    >>> reasons({"late": 2, "filtered": 46096})
    '2 late, 46,096 filtered'
    """
    return ", ".join(f"{count:,} {name}" for name, count in by_name.items()) or "0"


def moment(time: int) -> str:
    """A date and time; or seconds, for times that count from a start of their own.

    >>> moment(1_340_285_400_017_459_617), moment(2_500_000_000)
    ('2012-06-21 13:30:00 UTC', '2.5 s')
    """
    if is_undated(time):
        return f"{time / 1e9:,.6g} s"
    return f"{np.datetime64(time // 10**9, 's')} UTC".replace("T", " ", 1)


def is_undated(time: int) -> bool:
    """No ticks were recorded in 1970, so such a time is a plain count of seconds."""
    return abs(time) < 365 * 86_400 * 10**9
