"""What a stream's prices and quotes were like, and what a user should be told of that."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from tickhawk.engine.settings import EventChoice


@dataclass(frozen=True, slots=True)
class BookCounts:
    """Since the start, under the options that read prices."""

    books: int = 0
    """Instants that ended with a sound book."""
    bad_books: int = 0
    """Those that ended with a crossed, locked or empty one, which was passed over."""
    books_without_sizes: int = 0
    inferred_sides: int = 0
    """Trades whose side was taken from the quotes."""
    priced_trades: int = 0
    """Counted under `price` only."""

    @classmethod
    def of(cls, counts: Mapping[str, int]) -> Self:
        return cls(*(counts.get(name, 0) for name in cls.__slots__))


def remarks(choice: EventChoice, events: Sequence[int], book: BookCounts | None) -> Iterator[str]:
    """Fixed sentences on one stream, from its events of each type."""
    book = book or BookCounts()
    if choice == "book":
        if not any(count for type, count in enumerate(events) if type % 6 >= 2):
            yield (
                "no adds or cancels: --events book needs single orders, or quotes with a bid and "
                "an ask; give those too, or use --events sides"
            )
        elif 0 < book.books == book.books_without_sizes:
            yield "the quotes have no sizes, so they show an add or a cancel only by a new price"
    if choice == "price" and not book.books:
        if book.priced_trades:
            yield "no quotes, so the moves are those of the last trade's price, bounces included"
        else:
            yield "no prices: --events price needs a bid and an ask, or trades with a price"
    if book.inferred_sides:
        yield "trades with no side were given one from the quotes before them, which can be wrong"
    if book.bad_books > book.books / 100:
        yield "over 1% of the books were crossed, locked or empty, and were passed over"


def book_cautions(
    choice: EventChoice,
    streams: Mapping[str, tuple[Sequence[int], BookCounts | None]],
    said: set[str] | None = None,
) -> Iterator[str]:
    """Each of the `remarks` once, with its streams, unless already `said`."""
    found, said = defaultdict[str, list[str]](list), set() if said is None else said
    for name, (events, book) in streams.items():
        for text in remarks(choice, events, book):
            found[text].append(name)
    for text, (first, *others) in found.items():
        if text not in said:
            said.add(text)
            yield first + f" and {len(others):,} more" * bool(others) + f": {text}"
