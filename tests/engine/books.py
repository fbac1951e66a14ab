"""Ticks with a book, and slow, obvious versions of what the engine reads from them."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from tests.engine.textbook import EPOCH, compensator
from tickhawk.adapters.simulated import THIN, model_at
from tickhawk.adapters.simulated_book import SimulatedBook
from tickhawk.engine import TickBatch, simulate
from tickhawk.engine.model.context.cells import AGE_EDGES, TABLES
from tickhawk.engine.ticks import BOOK, Kind, Side

NO_BOOK = dict.fromkeys(BOOK)


def orders(seed, seconds, symbol="X", clock=1):
    """Trades, adds and cancels at 40 a second, each with the book that it leaves."""
    ticks = simulate(model_at(THIN, 0), seconds, seed=seed).ticks(symbol, EPOCH)
    ticks = replace(ticks, time=ticks.time // clock * clock)
    return SimulatedBook(np.random.default_rng(seed)).fill(ticks)


def as_tables(ticks):
    """The trades with no book, and a quote for every tick."""
    kind, side = (np.full(len(ticks), code, np.uint8) for code in (Kind.QUOTE, Side.UNKNOWN))
    quotes = replace(ticks, kind=kind, side=side, price=None, size=None)
    return replace(ticks[ticks.kind == Kind.TRADE], **NO_BOOK), quotes


def in_order(*batches):
    ticks = TickBatch.concatenate(batches)
    return ticks[np.argsort(ticks.time, kind="stable")]


def quote_events(trades, quotes):
    """Sorted (time, type) under `book`, and under `price`, where trades are stamped like quotes."""
    hits = set(zip(trades.time.tolist(), (trades.side - 1).tolist(), strict=True))
    rows = zip(*(getattr(quotes, name).tolist() for name in BOOK), strict=True)
    last = dict(zip(quotes.time.tolist(), rows, strict=True))
    sound = [(when, top) for when, top in last.items() if top[0] < top[1]]
    book, moves = set(hits), []
    for (_, old), (when, new) in itertools.pairwise(sound):
        for side, sign in enumerate((1, -1)):
            before, after = ((sign * top[side], top[2 + side]) for top in (old, new))
            if after > before:
                book.add((when, 2 + side))
            elif after < before and (when, 1 - side) not in hits:
                book.add((when, 4 + side))
        if change := round(new[0] + new[1] - old[0] - old[1], 6):
            moves.append((when, int(change < 0)))
    return sorted(book), moves


def context_gain(model, window):
    """The nats that a context learnt online adds to a linear model, for one symbol."""
    types, time, type = len(model.types), window.time, window.type
    logs, evidence = (defaultdict(lambda: np.zeros(types)) for _ in range(2))
    trust, trust_evidence = np.full(types, 0.5), np.zeros(types)
    usual, marks = {}, {mark["time"]: mark for mark in window.marks}
    gain, previous, gap, pace = 0.0, 0, math.inf, 0.0

    def move_trust(i, slope):
        trust[i] = np.clip(trust[i] + slope / (trust_evidence[i] + 5 + abs(slope)), -0.25, 1.25)

    for since, when in itertools.pairwise(np.unique(time).tolist()):
        last, mark = int(type[time == since].min()), marks[since]
        amounts = {name: np.log(mark[name]) for name in ("size", "spread", "bid_size", "ask_size")}
        classes = {name: _class(usual, name, x) for name, x in (amounts | {"pace": pace}).items()}
        cells = _cells(last, previous, gap, mark, classes)
        expected, plain = defaultdict(float), 0.0
        for age, (low, high) in enumerate(itertools.pairwise(AGE_EDGES.tolist())):
            if low < when - since:
                keys = [(t.name, cells[t.name], t.bins[age]) for t in TABLES]
                factor = np.exp(np.clip(sum(logs[key] for key in keys), -12, 6))
                span = since + low, min(since + high, when)
                area = compensator(model, time, type, *span, anchor=since)
                plain += area
                for key in [*keys, "all"]:
                    expected[key] += area * factor
        extra, used = expected.pop("all") - plain, trust.clip(0, 0.99)
        gain -= used @ extra
        for i in range(types):
            move_trust(i, -extra[i])
        for key, count in expected.items():
            evidence[key] = np.minimum(evidence[key] + count / 2, 500)
            logs[key] -= 2 * count / (evidence[key] + 30 + count * len(TABLES) / 2)
        for i in type[time == when]:
            mixed = 1 + used[i] * (factor[i] - 1)
            gain, slope = gain + math.log(mixed), (factor[i] - 1) / mixed
            trust_evidence[i] = min(trust_evidence[i] + slope**2, 200)
            move_trust(i, slope)
            for key in keys:
                evidence[key][i] = min(evidence[key][i] + 0.5, 500)
                logs[key][i] += 2 / (evidence[key][i] + 30)
        previous, gap, pace = last, when - since, pace + (math.log(when - since) - pace) / 3
    return gain


def _class(usual, name, value):
    """It is classed first, and moves the usual after that."""
    if not math.isfinite(value):
        return None
    count, mean, deviation = usual.get(name, (0, 0.0, 0.0))
    found = np.clip((value - mean) / (0.7 * max(deviation, 0.05)) + 3.5, 0, 6) // 1
    more = min(count + 1, 2000)
    mean += (value - mean) / more
    usual[name] = more, mean, deviation + (abs(value - mean) - deviation) / more
    return found if count else None


def _cells(last, previous, gap, mark, classes):
    share = mark["bid_size"] / (mark["bid_size"] + mark["ask_size"])
    imbalance = int(7 * share) if math.isfinite(share) else None
    move = np.sign(mark["move"]) or 2 * np.sign(mark["growth"])
    return {
        "age": None,
        "type_and_move": (last, move),
        **{name: classes[name] for name in ("spread", "bid_size", "ask_size")},
        "imbalance": imbalance,
        "widening": np.sign(mark["widening"]),
        "type_before": previous,
        "type_and_size": (last, classes["size"]),
        "type_and_gap": (last, sum(gap > 10**power for power in range(4, 10))),
        "two_types": (last, previous),
        "type_move_and_spread": (last, move, classes["spread"]),
        "type_and_imbalance": (last, imbalance),
        "type_and_pace": (last, classes["pace"]),
    }
