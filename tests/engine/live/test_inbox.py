from collections import Counter

import numpy as np

from tickhawk.engine.live import FeedStatus
from tickhawk.engine.live.inbox import LEAST_WEIGHT, Inbox
from tickhawk.engine.ticks import Dropped, Outage, TickBatch


def ticks(symbol, count=100):
    return TickBatch.of(symbol, np.arange(count))


def empty(inbox):
    items = []
    while inbox:
        items.append(inbox.pop())
    return items


def test_a_full_inbox_drops_until_half_empty_and_leaves_an_outage_in_place():
    inbox, batches = Inbox(400), [ticks("A") for _ in range(5)]
    for batch in batches[:4]:
        inbox.put(batch)
    inbox.put(ticks(["A", "B", "B"], 3))
    inbox.pop()
    inbox.put(ticks("A"))
    inbox.put(Dropped("malformed", 2))
    inbox.pop()
    inbox.put(batches[4])
    assert empty(inbox) == [
        *batches[2:4],
        Dropped("overload", 101, "A"),
        Dropped("overload", 2, "B"),
        Dropped("malformed", 2),
        Outage(("A", "B")),
        batches[4],
    ]


def test_a_status_is_never_dropped():
    inbox = Inbox(1)
    for item in (Outage(("A",)), Outage(), FeedStatus(up=False)):
        inbox.put(item)
    assert empty(inbox) == [Outage(("A",)), Outage(), FeedStatus(up=False)]


def test_every_tick_comes_out_or_is_counted_and_the_depth_is_bounded():
    random, inbox, sent, out = np.random.default_rng(0), Inbox(1000), Counter(), []
    for _ in range(3000):
        symbol, count = str(random.integers(3)), int(random.integers(1, 60))
        inbox.put(ticks(symbol, count))
        sent[symbol] += count
        assert inbox.depth < 1000 + max(60, LEAST_WEIGHT)
        if random.random() < 0.5:
            out.append(inbox.pop())
    got = Counter()
    for item in out + empty(inbox):
        if isinstance(item, TickBatch):
            got[item.symbols[0]] += len(item)
        elif isinstance(item, Dropped):
            got[item.symbol] += item.count
    assert got == sent
    assert any(isinstance(item, Dropped) for item in out)
