"""Which column of an unknown table holds what: by the options, by name, and then by content."""

import itertools
import statistics
from collections.abc import Callable, Iterable, Mapping

from tickhawk.engine.ticks import Kind, Side
from tickhawk.replay.tables import clocks
from tickhawk.replay.tables.fields import TRUTHS, share_in, word_of
from tickhawk.replay.tables.table import Table, shorten, snake_case

SNAPSHOT = len(Kind)
"""Beside the kinds: a row that states the book and is no event."""

KIND_WORDS = {
    word: code
    for code, words in {
        Kind.TRADE: "trade trades t fill execution execute executed match",
        Kind.ADD: "add a new submit submission insert place",
        Kind.CANCEL: "cancel c canceled cancelled cancellation delete d remove",
        Kind.QUOTE: "quote quotes q bbo modify m",
        SNAPSHOT: "snapshot",
    }.items()
    for word in words.split()
}
SIDE_WORDS = {
    word: code
    for code, words in {
        Side.BUY: "buy b bid buyer bought bot long 1",
        Side.SELL: "sell s a ask offer seller sold sld short -1 2",
        Side.UNKNOWN: "unknown undefined n u 0",
    }.items()
    for word in words.split()
} | {"": Side.UNKNOWN}

_NAMES = {
    "time": "ts_event exchange_timestamp exchange_time exch_ts event_time trade_time transact_time "
    "participant_timestamp timestamp datetime time ts t time_m time_msc epoch unix unixtime "
    "sip_timestamp created_time created_at executed_at date",
    "date": "date trade_date day trading_day",
    "symbol": "symbol ticker sym sym_root instrument instrument_name inst_id pair product_id "
    "product market contract security ric asset coin stock code instrument_id isin s",
    "kind": "kind event event_type type action message_type msg_type tick_type",
    "side": "aggressor_side aggressor taker_side side direction buy_sell bs trade_side sign",
    "maker": "is_buyer_maker buyer_is_maker buyer_maker is_maker_buyer m",
    "taker": "is_buy is_buyer buy is_buyer_taker buyer_initiated",
    "price": "price px trade_price last last_price p rate",
    "size": "size qty quantity amount volume sz vol shares trade_size last_size q v",
    "bid": "bid bid_price bid_px best_bid",
    "ask": "ask ask_price ask_px best_ask offer",
}
"""The usual titles, best first. Those of over two letters also count as a word in a title."""

_OTHERS = frozenset(("bid", "ask", "offer", "quote", "order", "maker", "zone", "force", "id"))
"""Words that make a longer title mean something else, as in `bid_size` or `time_zone`."""
_ARRIVAL = frozenset(("local", "recv", "receive", "received", "arrival", "capture"))
_ELAPSED = frozenset(("seconds", "secs", "elapsed", "arrival", "arrivals", "times"))
"""Titles that mean the time only where nothing else does, and the numbers are in order."""
_TICKER = r"(?-i:[A-Z][A-Z0-9]*([-/_.:][A-Z0-9]+)*)"


class Columns(dict[str, int]):
    """The index of each role's column. The roles are those of `_NAMES`."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._settled = set(table.source.options.columns)
        for role, given in table.source.options.columns.items():
            if given.lower() != "none" or given in table.titles or role == "time":
                self[role] = self._given(role, given)
        if "side" in self and table.titles and not table.source.options.side_values:
            title, flags = table.titles[self["side"]], self._holds(self["side"], TRUTHS)
            if roles := [role for role in ("maker", "taker") if flags and _rank(title, role)]:
                self[roles[0]] = self.pop("side")
        named = self._find_time()
        self._find_words()
        for role in ("bid", "ask", "price", "size"):
            self._take(role, self._named(role), self._is_number)
        if not named and not self.keys() & {"price", "size", "bid"}:
            self._guess_numbers()
        self._take("symbol", self._named("symbol"), lambda column: bool(table.values(column)))
        if not named:
            self._take("symbol", self._free(), self._is_ticker)
        self._warn()

    def _warn(self) -> None:
        """Name what would make the results mislead."""
        table = self._table
        if table.has("open", "high", "low", "close"):
            table.source.note("these look like bars, not ticks; each row is taken for one event")
        if table.width == 1 and not table.titles:
            self._warn_of_list()
        if "kind" not in self.keys() | self._settled:
            for column in self._named("kind")[:1]:
                if len(set(table.values(column))) > 1:
                    table.source.note(
                        f"{table.label(column)} is not used, as it holds words such as "
                        f"{shorten(table.values(column)[0])!r}; for its rows to be told apart, it "
                        "must hold trade, add, cancel or quote, or be the --side-column"
                    )
        if "symbol" not in self.keys() | self._settled:
            for column in filter(self._is_ticker, self._free()):
                if len(set(table.values(column))) > 1:
                    table.source.note(
                        f"all rows are taken for one symbol; if {table.label(column)} holds "
                        "symbols, name it with --symbol-column"
                    )

    def _warn_of_list(self) -> None:
        table = self._table
        first, *others = table.values(0) or [""]
        if first == "0" and others and all("." in value for value in others):
            table.source.note(
                "its first line, 0, is taken for a time; if that is the header which pandas "
                "gives a series, save it with header=False"
            )
        numbers = [] if self._is_epoch(0) else clocks.numbers_in(table, 0)
        falls = sum(b < a for a, b in itertools.pairwise(numbers))
        if len(numbers) > 20 and 0.3 < falls / len(numbers) < 0.7:
            table.source.note(
                "its numbers fall as often as they rise; if they are the gaps between events, "
                "give their running sum instead"
            )

    def _given(self, role: str, given: str) -> int:
        table = self._table
        if not given.isdecimal() or given in table.titles:
            return table.column(given)
        if not 1 <= int(given) <= table.width:
            raise table.source.error(f"--{role}-column is {given}; expected 1 to {table.width}")
        return int(given) - 1

    def _take(self, role: str, columns: Iterable[int], fits: Callable[[int], bool]) -> bool:
        if role not in self and role not in self._settled:
            self.update((role, column) for column in itertools.islice(filter(fits, columns), 1))
        return role in self

    def _free(self) -> list[int]:
        return [column for column in range(self._table.width) if column not in self.values()]

    def _named(self, role: str) -> list[int]:
        """The free columns whose titles suggest a role, best first."""
        titles = self._table.titles
        ranks = {column: _rank(titles[column], role) for column in self._free() if titles}
        return [column for _, column in sorted((r, c) for c, r in ranks.items() if r is not None)]

    def _find_time(self) -> bool:
        """True if the header can be trusted: it names the time in a way that is known."""
        table, named = self._table, self._named("time")

        def is_instant(column: int) -> bool:
            return self._is_written(column) or self._is_epoch(column)

        def is_time(column: int) -> bool:
            return self._is_written(column) or bool(clocks.numbers_in(table, column))

        timed = [column for column in named if not clocks.holds_dates(table, column)]
        found = (
            self._take("time", timed, is_instant)
            or self._take("time", timed, is_time)
            or self._take("time", self._free(), self._is_written)
            or self._take("time", self._epochs(), _any)
            or self._take("time", self._free(), self._is_elapsed)
            or self._take("time", named, _any)
            or self._take("time", range(table.width) if table.width == 1 else (), is_time)
        )
        if not found:
            first = shorten(", ".join(next(iter(table.sample), ())))
            among = f" among {table.listing()}" if table.titles else f" in a row such as {first!r}"
            raise table.source.error(f"found no column of times{among}; name it with --time-column")
        time = self["time"]
        if not clocks.holds_instants(table, time) and not self._is_epoch(time):
            beside = [column for column in self._free() if abs(column - time) == 1]
            self._take("date", self._named("date") + beside, lambda c: clocks.holds_dates(table, c))
            # A column that is called the date is never passed over in silence.
            called = [c for c in self._free() if table.names and table.names[c] == "date"]
            self._take("date", called, lambda column: bool(table.values(column)))
        return time in named or any(self._named(role) for role in ("price", "size", "symbol"))

    def _find_words(self) -> None:
        table = self._table

        def is_kind(column: int) -> bool:
            # Letters alone could as well be ask and bid, or limit and market.
            words = set(map(word_of, set(table.values(column)))) & KIND_WORDS.keys()
            clear = not words <= set("acdmq") or {"a", "c"} <= words or words == {"q"}
            return clear and self._holds(column, KIND_WORDS)

        def is_side(column: int) -> bool:
            letters = {value.lower() for value in table.values(column)} == {"b", "s"}
            return letters or self._holds(column, telling)

        given = [word_of(word) for word in table.source.options.side_values or ()]
        sides = given or list(SIDE_WORDS)
        telling = given or [word for word, side in SIDE_WORDS.items() if side and len(word) > 2]
        self._take("kind", self._named("kind"), is_kind)
        self._take(
            "kind", self._free(), lambda c: self._holds(c, ("trade", "add", "cancel", "quote"))
        )
        if "side" in self._settled:
            return
        if not (
            self._take("side", self._named("side"), lambda c: self._holds(c, sides))
            or self._take("maker", self._named("maker"), lambda c: self._holds(c, TRUTHS))
            or self._take("taker", self._named("taker"), lambda c: self._holds(c, TRUTHS))
            or self._take("side", self._free(), is_side)
        ):
            for column in filter(table.values, self._named("side")[:1]):
                table.source.note(
                    f"{table.label(column)} is not used, as it holds words such as "
                    f"{shorten(table.values(column)[0])!r}; --side-values says what they mean"
                )

    def _guess_numbers(self) -> None:
        """Without names: a bid beside an ask, or else the steadiest column and the next."""
        found = {column: clocks.numbers_in(self._table, column) for column in self._free()}
        found = {c: v for c, v in found.items() if v and min(v) > 0 and not _is_counter(v)}
        found = {column: values for column, values in found.items() if not self._is_epoch(column)}
        for column, bids in found.items():
            pairs = list(zip(bids, found.get(column + 1, ()), strict=False))
            if pairs and sum(1 < ask / bid < 1.02 for bid, ask in pairs) > 0.6 * len(pairs):
                self.update(bid=column, ask=column + 1)
                return
        steady = [c for c, v in found.items() if statistics.pstdev(v) < 0.2 * statistics.fmean(v)]
        if self._take("price", steady, _any):
            later = sorted(found, key=lambda column: column < self["price"])
            self._take("size", later, lambda column: column != self["price"])

    def _epochs(self) -> list[int]:
        """Columns of epochs, best first. Trade numbers can look like seconds, and step by one."""
        numbers = {c: clocks.numbers_in(self._table, c) for c in self._free() if self._is_epoch(c)}
        return sorted(
            numbers, key=lambda c: (_is_counter(numbers[c]), clocks.epoch_unit(numbers[c]) == "s")
        )

    def _is_elapsed(self, column: int) -> bool:
        table = self._table
        if table.titles and not _ELAPSED.intersection(table.names[column].split("_")):
            return False
        values = clocks.numbers_in(table, column)
        if len(values) < 2 or _is_counter(values) or values[0] == values[-1]:
            return False
        return sorted(values) in (values, values[::-1])

    def _is_written(self, column: int) -> bool:
        table = self._table
        written = clocks.holds_instants(table, column) or clocks.holds_clocks(table, column)
        return written and not clocks.holds_dates(table, column)

    def _is_epoch(self, column: int) -> bool:
        return clocks.epoch_unit(clocks.numbers_in(self._table, column)) is not None

    def _is_number(self, column: int) -> bool:
        return bool(clocks.numbers_in(self._table, column)) or not self._table.values(column)

    def _is_ticker(self, column: int) -> bool:
        lengths = {len(value) for value in self._table.values(column)}
        plain = self._table.matches(column, _TICKER) and not self._holds(column, TRUTHS)
        return plain and 1 < max(lengths) <= 24

    def _holds(self, column: int, words: Iterable[str] | Mapping[str, int]) -> bool:
        return share_in(self._table.values(column), words) > 0.5


def _rank(title: str, role: str) -> tuple[int, float] | None:
    """How well a title fits a role, least first; `None` if it does not."""
    usual, words = _NAMES[role].split(), snake_case(title).split("_")
    squeezed = [name.replace("_", "") for name in usual]
    # The title itself, the last part of a nested key, or the first of two languages.
    parts = (title, title.rpartition(".")[2], title.partition("/")[0])
    forms = [snake_case(part).replace("_", "") for part in parts]
    if exact := [squeezed.index(form) for form in forms if form in squeezed]:
        # Binance's `t` is a trade's number, and `T` its time.
        return 0, min(exact) + (title == "t") / 2
    if role in ("bid", "ask", "taker") or _OTHERS.difference(usual).intersection(words):
        return None
    telling = usual[:2] if role == "symbol" else [w for w in usual if len(w) > 2 or w == "ts"]
    within = [telling.index(word) for word in words if word in telling]
    return (1 + bool(_ARRIVAL.intersection(words)), min(within)) if within else None


def _any(_: int) -> bool:
    return True


def _is_counter(values: list[float]) -> bool:
    """Whether the values are row or trade numbers."""
    ordered = sorted(values)
    return len(values) > 1 and sum(b - a == 1 for a, b in itertools.pairwise(ordered)) > 0.9 * (
        len(values) - 1
    )
