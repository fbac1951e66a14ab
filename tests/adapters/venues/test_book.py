"""The top of the book from venues, live and captured."""

import asyncio
import json
import warnings
from contextlib import aclosing

import pytest

import tickhawk as th
from tests.adapters.venues.captured import capture_file, received
from tests.adapters.venues.exchange import exchange, iso, plays, quote, send, story, trade
from tests.adapters.venues.test_source import listen
from tests.replay.vendors.reading import Reading, best, saved, tops_of
from tickhawk.adapters.venues import VENUES, open_venue
from tickhawk.engine.errors import InputError

QUOTES = {
    "binance-futures": "bookTicker",
    "bitstamp": "order_book_",
    "bybit": "orderbook.1.",
    "coinbase": "level2_batch",
    "kraken": "bbo",
    "okx": "bbo-tbt",
}


def quotes(venue):
    """A bid of 10 and an ask of 13; then the bid is 11, and then the ask 12."""
    if venue != "coinbase":
        return [quote(venue, ms, *top) for ms, top in enumerate([(10, 13), (11, 13), (11, 12)])]
    own = {"product_id": "BTC-USD"}
    changes = [("buy", "11", "1"), ("buy", "8", "5"), ("sell", "12", "1")]
    return [
        own | {"type": "l2update", "time": iso(0), "changes": [["buy", "99", "1"]]},
        own | {"type": "snapshot", "bids": [["10", "1"], ["9", "2"]], "asks": [["13", "1"]]},
        *(
            own | {"type": "l2update", "time": iso(1 + n // 2), "changes": [one]}
            for n, one in enumerate(changes)
        ),
    ]


@pytest.mark.parametrize("venue", QUOTES)
def test_asked_for_the_book_a_venue_subscribes_to_quotes_that_carry_it(venue, tmp_path):
    sent = [*quotes(venue), trade(venue, 3)]

    async def script(socket):
        while QUOTES[venue] not in await socket.recv():
            pass
        await send(socket, *sent)
        await socket.wait_closed()

    items = listen(venue, script, ticks=3, events="sides", book=True)
    assert story(items) == [(1, "quote", "buy"), (2, "quote", "sell"), (3, "trade", "buy")]
    assert tops_of(items) == [(11, 13, 1, 1), (11, 12, 1, 1), (None,) * 4]
    capture = saved(tmp_path, "\n".join(map(json.dumps, sent)))
    assert Reading(capture, book=True).tops == tops_of(items)
    assert QUOTES[venue] not in repr([s.requests for s in VENUES[venue].subscribe(["A"], "sides")])


def test_an_empty_side_is_unknown():
    empty = quote("okx", 1, 10, 12)
    empty["data"][0]["asks"] = []
    sent = quote("okx", 0, 10, 12), empty

    async def script(socket):
        await send(socket, *sent)
        await socket.wait_closed()

    assert tops_of(listen("okx", script, ticks=1, book=True)) == [(10, None, 1, None)]


@pytest.mark.parametrize(
    ("venue", "events", "book", "expected"),
    [
        ("kraken", "book", True, (True, False, False)),
        ("okx", "book", True, (True, False, True)),
        ("okx", "sides", True, (True, False, False)),
        ("okx", "sides", False, (False, False, False)),
        ("binance", "sides", True, (False, False, False)),
        ("coinbase", "book", True, (True, False, True)),
        ("coinbase", "all", False, (False, False, False)),
        ("bitstamp", "book", False, (False, True, False)),
        ("bitstamp", "book", True, (True, True, False)),
    ],
)
def test_a_source_tells_what_it_carries_and_whether_its_events_are_sampled(
    venue, events, book, expected
):
    feed = open_venue(f"{venue}://A?url=ws://127.0.0.1:1", events, book=book)
    assert (feed.carries_book, feed.carries_orders, bool(feed.caveats)) == expected


def test_what_a_venue_lacks_is_said(monkeypatch):
    with pytest.raises(InputError, match="single orders or quotes with a time"):
        open_venue("binance://A?url=ws://127.0.0.1:1", "book", book=True)
    monkeypatch.setenv("TICKHAWK_COINBASE_KEY", "half a key")
    with pytest.raises(InputError, match="set TICKHAWK_COINBASE_SECRET"):
        open_venue("coinbase://A?url=ws://127.0.0.1:1", "book", book=True)


def test_real_coinbase_depth_against_a_dictionary():
    levels, tops = {}, []
    for frame in (json.loads(text) for text in received("coinbase") if "SKL-GBP" in text):
        if frame["type"] == "snapshot":
            sides = {"buy": frame["bids"], "sell": frame["asks"]}
            frame["changes"] = [(side, *row) for side, rows in sides.items() for row in rows]
        if "changes" in frame:
            levels |= {(side, float(price)): float(size) for side, price, size in frame["changes"]}
            top = best((*level, size) for level, size in levels.items())
            tops += [top] * (tops[-1:] != [top])
    reading = Reading(capture_file("coinbase"), book=True, symbols=["SKL-GBP"], order="file")
    assert [top for top in reading.tops if any(top)] == tops[1:]
    assert len(tops) > 20


@pytest.mark.parametrize("venue", sorted(QUOTES.keys() - {"bitstamp"}))
@pytest.mark.parametrize(("events", "right"), [("book", (1, 0, 0, 1, 0, 0)), ("price", (0, 1))])
def test_a_live_service_makes_events_of_the_quotes_with_no_key(venue, events, right):
    async def counts():
        async with exchange(plays(*quotes(venue), trade(venue, 1, 50))) as url:
            address = f"{venue}://{VENUES[venue].example}?url={url}"
            async with aclosing(th.watch(address, events=events, every=0.02)) as snapshots:
                async for snapshot in snapshots:
                    if snapshot.book and snapshot.book.books >= 2:
                        return snapshot.events
        return None

    with warnings.catch_warnings(action="ignore", category=th.InputWarning):
        found = asyncio.run(asyncio.wait_for(counts(), 120))
    assert found == right
