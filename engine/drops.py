"""Every reason for which a tick is dropped. `make reference` tabulates them in docs/metrics.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

Nature: TypeAlias = Literal["limit", "fault", "harmless", "no event"]


@dataclass(frozen=True, slots=True)
class DropReason:
    nature: Nature
    meaning: str
    advice: str = ""
    live: bool = True
    """False if only a file can give it."""


DROP_REASONS: Mapping[str, DropReason] = {
    "overload": DropReason(
        "limit",
        "The source's queue was full.",
        "Send larger batches, or share the symbols among more workers.",
    ),
    "symbol_limit": DropReason(
        "limit", "A new symbol past --max-symbols.", "Raise it, or choose with --symbols."
    ),
    "late": DropReason(
        "fault",
        "More than --lateness behind its symbol's newest event. A whole-file fit still uses it.",
        "Check the publisher's clock and order, or raise --lateness.",
    ),
    "future": DropReason(
        "fault",
        "Past --max-ahead; or more than a window ahead, and the next tick did not confirm it.",
        "Check the publisher's clock.",
    ),
    "unknown_side": DropReason(
        "fault", "It has no side, and --events needs one.", "Give sides, or set --events to trades."
    ),
    "crossed_book": DropReason(
        "fault",
        "A quote whose bid is not below its ask, where quotes make the events.",
        "Check that each quote has the whole top of one book.",
    ),
    "empty_book": DropReason(
        "fault",
        "A quote with an empty side, where quotes make the events.",
        "Check that each quote has the whole top of one book.",
    ),
    "group_name": DropReason("fault", "Its symbol has the name of a --group.", "Rename the group."),
    "malformed": DropReason(
        "fault",
        "A message, frame or row that cannot be read. A message may be no map, or have no ts, "
        "a wrong type or word, or lists of unequal length.",
        "The log names the cause.",
    ),
    "too_large": DropReason(
        "fault",
        "A message or frame over the limits. A venue's frame over 4 MiB also ends the connection.",
        "Send smaller batches.",
    ),
    "bad_time": DropReason(
        "fault", "A message's time is outside 1990 to 2099.", "Send an epoch in s, ms, µs or ns."
    ),
    "bad_symbol": DropReason(
        "fault",
        "A message's symbol is not text, or is blank, too long or unprintable.",
        "Correct the publisher.",
    ),
    "wrong_key": DropReason(
        "fault",
        "A Kafka key or partition that would split a symbol.",
        "Use the symbol or its group as the key, and one partitioner.",
    ),
    "unsubscribed": DropReason(
        "fault",
        "A venue sent a symbol that was not asked for.",
        "Spell the symbol as the venue does.",
    ),
    "unknown_symbol": DropReason(
        "fault",
        "An ITCH message about a stock that the file has not named yet.",
        "Use a file that starts with the day.",
        live=False,
    ),
    "unrecorded": DropReason(
        "fault",
        "The live run could not write it to the recording.",
        "Record to a disk with more room or speed.",
        live=False,
    ),
    "duplicate": DropReason(
        "harmless",
        "A seq, trade id or order frame that came before. "
        "A venue's source remembers its last 50,000 trades, also across connections.",
    ),
    "not_allowed": DropReason("harmless", "A symbol that is not in --symbols."),
    "filtered": DropReason("no event", "No event under --events or --kind-values."),
    "outside_session": DropReason("no event", "Outside the hours of --session."),
    "outside_span": DropReason("no event", "Before --from, or after --until."),
    "retained": DropReason("no event", "An MQTT broker's stored copy of an old message."),
    "stale": DropReason(
        "no event",
        "An old trade that a venue sends on subscribing. "
        "On OKX, a first trade stamped before the subscription, by this host's clock.",
    ),
    "snapshot": DropReason(
        "no event",
        "A state of the book, not a change: a file's snapshot, a connection's first quote, "
        "a quote repeated unchanged, or Kraken's quote of an empty book.",
    ),
    "fill": DropReason(
        "no event", "An order's or a quote's report of a trade that is counted already."
    ),
    "off_book": DropReason(
        "no event",
        "It never met the book: a block trade, an insurance-fund or deleveraging transfer, "
        "or a Bitstamp order that never rested.",
    ),
    "unchanged": DropReason("no event", "An update that changes no price or size.", live=False),
    "auction": DropReason("no event", "A trade in an auction.", live=False),
    "halt": DropReason("no event", "A trading halt's own row, or an order in it.", live=False),
    "invalid": DropReason("no event", "A Binance row with price and quantity 0.", live=False),
}
"""A `limit` raises the alert `TickhawkOverloaded`, and a `fault` raises `TickhawkBadTicks`.
A healthy feed has the other two kinds too. A replay counts `no event` as excluded, `late` by
itself, and the rest as rejected. Each reason that a live source can give has a series from the
start, at 0."""

NO_EVENTS = frozenset(name for name, why in DROP_REASONS.items() if why.nature == "no event")
HARMLESS_DROPS = NO_EVENTS | {
    name for name, why in DROP_REASONS.items() if why.nature == "harmless"
}
