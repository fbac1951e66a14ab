"""Which column says what each row is, and what its words or codes mean."""

import re
import shlex
from collections.abc import Mapping

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import KINDS, Kind
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.tables.fields import word_of

SNAPSHOT, SKIP = len(Kind), len(Kind) + 1
"""Beside the kinds: a row that states the book, and any other that is no event."""
MEANINGS: Mapping[str, int] = {**KINDS, "snapshot": SNAPSHOT, "skip": SKIP}

_WORDS = {
    word: code
    for code, words in {
        Kind.TRADE: "trade trades traded fill filled execution execute executed match aggtrade "
        "trd 成交",
        Kind.ADD: "add added new submit submitted submission insert place placed create created",
        Kind.CANCEL: "cancel canceled cancelled cancellation cxl delete deleted remove removed "
        "撤单",
        Kind.QUOTE: "quote quotes qte bbo nbbo modify modified change changed amend bid ask offer",
        SNAPSHOT: "snapshot snap",
    }.items()
    for word in words.split()
}
_WITH_OTHERS = {"last": Kind.TRADE, "update": Kind.QUOTE, "clear": SKIP, "heartbeat": SKIP}
"""Words that are kinds only in a column that clearer words have shown to hold kinds."""
_T, _A, _C, _Q = Kind
_ALPHABETS = (
    # The letters that must be there, and what all may mean.
    ("t", {"t": _T, "q": _Q}),
    ("q", {"q": _Q}),
    ("tb", {"t": _T, "b": _Q, "a": _Q}),
    ("ac", {"a": _A, "c": _C, "d": _C, "m": _Q, "q": _Q, "t": _T}),
    ("ad", {"a": _A, "d": _C, "m": _Q, "q": _Q, "t": _T}),
    ("ta", {"t": _T, "a": _A, "m": _Q, "q": _Q}),
    ("tc", {"t": _T, "c": _C, "d": _C, "m": _Q, "q": _Q}),
    ("f4", {"f": _T, "4": _C, "0": _A}),  # FIX's ExecType.
)
CHOICES = "trade, add, cancel, quote or skip"


class KindWords:
    """What each value of the column of kinds means: by `--kind-values`, or by its words."""

    def __init__(self, layout: Layout, column: Column) -> None:
        given = layout.options.kind_values or {}
        self._given = {word_of(word): MEANINGS[kind] for word, kind in given.items()}
        single = {word for word in column.words if len(word) == 1} - self._given.keys()
        self._letters: Mapping[str, int] = {}
        if column.title.rank("kind") or column is layout.get("kind"):
            sure = column is layout.get("kind") or column.title.says("exec")
            for needed, letters in _ALPHABETS:
                if single <= letters.keys() and (set(needed) <= single or (sure and "f" in single)):
                    self._letters = self._letters or letters

    def __call__(self, word: str) -> int:
        """A value of `MEANINGS`, or −1."""
        if (given := self._given.get(word, self._given.get("*"))) is not None:
            return given
        return self._letters.get(word, _WITH_OTHERS.get(word, kind_in(word)))

    def is_clear(self, word: str) -> bool:
        """Whether a value could stand in no column of another role."""
        if word in self._given or word in self._letters:
            return True
        return kind_in(re.sub("bid|ask|offer", "", word)) >= 0


def kind_in(value: str) -> int:
    """The kind that a value's words name, or −1 if they name none, or several.

    >>> [kind_in(value) for value in ("order_deleted", "quote bid nb", "trade cancelled")]
    [2, 3, -1]
    """
    parts = re.findall(r"[^\W\d_]+", value)
    parts = [re.sub("^order(?=.)|(?<=.)order$", "", part) for part in parts[:6]]
    found = {_WORDS[part] for part in parts if part not in ("bid", "ask") and part in _WORDS}
    found = found or {_WORDS[part] for part in parts if part in _WORDS}
    return int(found.pop()) if len(found) == 1 else -1


def names_kinds(column: Column) -> bool:
    """Whether a title can mean little else than what happened, as `type` alone can."""
    title = column.title
    typed = title.says("type code") and title.says("message exec update record entry function")
    plain = title.says("kind action event operation") or title.is_one_of("op")
    return title.rank("kind") is not None and (typed or plain)


def find_kind(layout: Layout) -> None:
    """Take the column whose words are kinds, if there is one."""
    given = {word_of(word) for word in layout.options.kind_values or ()} - {"*"}
    named = layout.named("kind")
    words = [c for c in layout.free() if c not in named and len(c.counts) <= 50]
    holding = [column for column in named + words if column.words & given]
    holding.sort(key=lambda column: (column not in named, -len(column.words & given)))
    layout.take("kind", holding, "it holds the words of --kind-values")
    if given or not layout.options.kind_values:
        found = [column for column in named + words if _holds_kinds(layout, column)]
        found.sort(key=lambda column: not column.varies)
        if not layout.take("kind", found, "it holds words for kinds of event") and given:
            layout.origin.warn(
                "no column holds the words of --kind-values; --kind-column names one"
            )
    if column := layout.get("kind"):
        meaning = KindWords(layout, column)
        if column.values and column.share(lambda word: meaning(word) >= 0) <= 0.5:
            raise ask_meanings(layout, column)


def _holds_kinds(layout: Layout, column: Column) -> bool:
    meaning = KindWords(layout, column)
    if column.title.says("status") and len({meaning(word) for word in column.words} - {-1}) < 2:
        return False  # TRADE is also a phase of the market, and `filled` the state of an order.
    if column.title.rank("kind") is None:
        # With no title to help, NEW and ADD could be symbols.
        several = len(set(map(meaning, column.words)) - {-1}) > 1
        if column.title.rank("symbol") or not (several or column.share(KINDS.__contains__) > 0.5):
            return False
    elif column.title.says("trade") and {meaning(word) for word in column.words} == {-1, _T}:
        return False  # Sorts of trade, such as `regular` and `block trade`.
    known = column.share(lambda word: meaning(word) >= 0)
    return known > 0.5 and any(map(meaning.is_clear, column.words))


def ask_meanings(layout: Layout, column: Column, sign: str = "") -> InputError:
    meaning = KindWords(layout, column)
    unknown = [value for value in sorted(column.counts) if meaning(word_of(value)) < 0]
    example = ",".join(f"{value}=..." for value in unknown[:6])
    layout.leave(column, "it may say what each row is, in codes that are not known")
    return layout.origin.error(
        f"{column.label} holds {column.examples}{sign}, so the rows may not all be trades; say "
        f"what each value means ({CHOICES}) with {column.option('kind')} --kind-values "
        f"{shlex.quote(example)}, or pass over the column with --kind-column none"
    )
