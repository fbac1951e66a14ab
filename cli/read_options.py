"""The options that make up `ReadOptions`."""

import datetime as dt
from typing import Any, get_args

import click

from tickhawk.cli.declare import Decorator, option, option_group
from tickhawk.cli.values import Value
from tickhawk.replay.format_registry import FORMATS
from tickhawk.replay.options import DateOrder, DecimalMark, OnError, Order, ReadOptions, TimeUnit

_DEFAULTS = ReadOptions()


def _choice(name: str, words: Any, help: str) -> Decorator:
    choices = click.Choice(get_args(words) or list(words), case_sensitive=False)
    default = getattr(_DEFAULTS, name.replace("-", "_"))
    return option(f"--{name}", type=choices, default=default, help=help)


def _column(role: str, help: str) -> Decorator:
    return option(f"--{role}-column", metavar="COLUMN", help=help)


def _date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise ValueError("expected a date, such as 2024-01-31") from None


def _words(text: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in text.split(",") if word.strip())


def _meanings(text: str) -> dict[str, str]:
    meanings: dict[str, str] = {}
    for word, equals, meaning in (pair.rpartition("=") for pair in _words(text) or [""]):
        if not equals:
            raise ValueError("expected VALUE=MEANING, with commas between several")
        if meanings.setdefault(word.strip(), meaning := meaning.strip().lower()) != meaning:
            raise ValueError(f"{word.strip()!r} has two meanings")
    return meanings


def _sides(text: str) -> tuple[str, ...] | dict[str, str]:
    if "=" in text:
        return _meanings(text)
    if len(words := _words(text)) != 2:
        raise ValueError(
            "expected the word for a buy and the word for a sell, such as 0,1, or a side for "
            "each word, such as B=buy,L=buy,S=sell"
        )
    return words


_OPTIONS = {
    "format": _choice("format", FORMATS, "The file format. Unless given, the content tells."),
    "symbol": option(
        "--symbol",
        metavar="NAME",
        help="The symbol of files that have no symbol column. Unless given, from the file's name.",
    ),
    "symbols": option(
        "--symbols",
        type=Value("SYMBOL,...", _words),
        multiple=True,
        help="Read only these symbols.",
    ),
    "time_column": _column(
        "time",
        "The column of times: its name, or its number from 1. A+B adds fractions of a second.",
    ),
    "date_column": _column("date", "The column of dates, where times have none."),
    "symbol_column": _column("symbol", "The column of symbols, or none. A+B joins two."),
    "kind_column": _column("kind", "The column that says trade, add, cancel or quote, or none."),
    "side_column": _column("side", "The column of aggressor sides, or none."),
    "price_column": _column("price", "The column of prices, or none."),
    "size_column": _column("size", "The column of sizes, or none."),
    "side_values": option(
        "--side-values",
        type=Value("BUY,SELL", _sides),
        help="What the side column holds when the buyer is the aggressor, and when the seller is. "
        "For more words, give each its side: B=buy,L=buy,S=sell,X=unknown.",
    ),
    "kind_values": option(
        "--kind-values",
        type=Value("VALUE=KIND,...", _meanings),
        multiple=True,
        help="What each value of the kind column means: trade, add, cancel, quote, snapshot or "
        "skip. * stands for all other values, or with no such column for every row.",
    ),
    "time_unit": _choice(
        "time-unit",
        TimeUnit,
        "What numeric times count. excel is a spreadsheet's days, hhmmss a clock with no colons.",
    ),
    "timezone": option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that name none, as America/New_York or -05:00. Unless given, the "
        "vendor's, or UTC. Also that of --session, --from and --until, which is else UTC.",
    ),
    "date": option(
        "--date",
        type=Value("YYYY-MM-DD", _date),
        help="The day of times that count from midnight. Unless given, from the file's name.",
    ),
    "date_order": _choice("date-order", DateOrder, "How to read a date such as 01/02/2024."),
    "delimiter": option(
        "--delimiter", metavar="CHARACTER", help="What stands between columns; also tab or space."
    ),
    "decimal": _choice("decimal", DecimalMark, "The decimal mark."),
    "encoding": option(
        "--encoding", metavar="NAME", help="The code page of text that is not Unicode."
    ),
    "on_error": _choice("on-error", OnError, "At a bad row: stop, or count it and go on."),
    "order": _choice(
        "order",
        Order,
        "time reads all the input first and sorts it. file starts at once and trusts the order: "
        "ticks more than --lateness out of place are dropped.",
    ),
}


def read_options() -> Decorator:
    """Give a command `reading: ReadOptions`."""
    return option_group("Reading", "reading", _read_options, _OPTIONS)


def _read_options(
    symbols: tuple[tuple[str, ...], ...],
    kind_values: tuple[dict[str, str], ...],
    delimiter: str | None,
    **given: Any,
) -> ReadOptions:
    named: dict[str | None, str] = {"tab": "\t", "\\t": "\t", "space": " "}
    return ReadOptions(
        symbols=tuple(dict.fromkeys(symbol for listed in symbols for symbol in listed)),
        kind_values={word: kind for each in kind_values for word, kind in each.items()} or None,
        delimiter=named.get(delimiter, delimiter),
        **given,
    )
