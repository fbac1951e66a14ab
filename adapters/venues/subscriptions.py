"""What to ask of a venue on one connection, and what to ask again once it has refused.

A venue may or may not say which symbol it refuses, and may turn down a whole request for one.
So a symbol in doubt counts as subscribed only once the venue has sent something of it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from tickhawk.adapters.venues.frames import Refusal

_LONGEST_TEXT = 1000
_WORD = re.compile(r"\w[\w./-]*\w|\w")
_PASSING = re.compile(
    r"\brate|limit|too (many|frequent)|throttl|busy|overload|again|retry|later|temporar"
    r"|unavailable|time[d -]*out|internal|system error|maintenance|upgrad",
    re.IGNORECASE,
)


@dataclass(slots=True)
class Refusals:
    """What a source remembers of them from one connection to the next."""

    missing: set[str] = field(default_factory=set)
    """The symbols that are not known to be subscribed."""
    unlisted: set[str] = field(default_factory=set)
    """Those of them that the venue has named, for a reason that will not pass."""
    one_by_one: bool = False
    """A whole request was refused, with no word of which symbol is at fault."""
    lasting: bool = False
    """Whether the latest is of a kind that waiting will not mend."""
    text: str = ""


class Subscriptions:
    """One connection's symbols. Its methods give lists of them, each for a request of its own."""

    def __init__(self, symbols: Sequence[str], refusals: Refusals, *, all_or_none: bool) -> None:
        self.symbols = symbols
        self.heard: set[str] = set()
        """The symbols of which the venue has sent anything, on this connection."""
        self.was_refused = False
        self.unexplored = False
        """Whether asking for the symbols one by one may yet get some of them."""
        self._refusals, self._all_or_none = refusals, all_or_none
        self._latest: Sequence[str] = symbols
        self._refused: set[str] = set()
        self._named: set[str] = set()

    def first(self) -> list[list[str]]:
        """What to ask for on connecting."""
        if not self._all_or_none:
            return [list(self.symbols)]
        unlisted = self._refusals.unlisted
        listed = [symbol for symbol in self.symbols if symbol not in unlisted]
        if listed:
            self._refused = unlisted.intersection(self.symbols)
        return self._requests(listed or self.symbols)

    def again(self) -> list[list[str]]:
        """What has been refused since it was last asked for."""
        if not self._refused:
            return []
        self._latest = [symbol for symbol in self.symbols if symbol in self._refused]
        self._refused, self._named, self.unexplored = set(), set(), False
        return self._requests(self._latest)

    def hear(self, symbol: str) -> bool:
        """Note a frame of this symbol. True if that ends the doubt about it."""
        if symbol not in self.heard:
            if symbol not in self.symbols:
                return False
            self.heard.add(symbol)
        # Its quotes prove nothing about its trades, if those were refused since.
        if symbol not in self._refusals.missing or symbol in self._named:
            return False
        if self._all_or_none:
            self._refused.discard(symbol)
        self._refusals.missing.discard(symbol)
        self._refusals.unlisted.discard(symbol)
        self._refusals.one_by_one &= bool(self._refusals.missing)
        return True

    def refuse(self, refusal: Refusal) -> list[list[str]]:
        """Note a refusal, and give what fell with it and can be asked for at once."""
        refusals, text = self._refusals, refusal.text[:_LONGEST_TEXT]
        self.was_refused = True
        # A symbol may stand alone, or at the end of a topic such as `orderbook.1.BTCUSDT`.
        words = [{word, word.rpartition(".")[2]} for word in _WORD.findall(text)]
        named = {refusal.symbol}.union(*words).intersection(self.symbols)
        reason = " ".join(max(word, key=len) for word in words if not word & named)
        refusals.lasting, refusals.text = not _PASSING.search(reason), text
        unheard = [symbol for symbol in self.symbols if symbol not in self.heard]
        if not named:
            refusals.missing.update(unheard)
            self._refused.update(unheard if self._all_or_none else (*unheard, *self._latest))
            if self._all_or_none and refusals.lasting and unheard[1:] and not refusals.one_by_one:
                refusals.one_by_one = self.unexplored = True
            return []
        news = named - refusals.unlisted
        refusals.missing |= named
        self._refused |= named
        self._named |= named
        if refusals.lasting:
            refusals.unlisted |= named
        if not self._all_or_none or not news or refusals.one_by_one:
            return []
        others = [symbol for symbol in unheard if symbol not in refusals.unlisted]
        if refusals.lasting:
            return self._requests(others)
        refusals.missing.update(others)
        self._refused.update(others)
        return []

    def _requests(self, symbols: Sequence[str]) -> list[list[str]]:
        alone = self._refusals.unlisted if self._all_or_none else set()
        if self._refusals.one_by_one:
            alone = set(symbols)
        together = [symbol for symbol in symbols if symbol not in alone]
        return [*filter(None, [together]), *([symbol] for symbol in symbols if symbol in alone)]
