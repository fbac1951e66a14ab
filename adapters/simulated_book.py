"""A spread and two queues for simulated events, whose times and types stay as they were drawn.

The book is drawn knowing the next few events. So it foretells them, as a real one does, while the
events alone are still exactly a Hawkes process with a known branching ratio.
"""

from dataclasses import replace

import numpy as np

from tickhawk.engine.ticks import Kind, Side, TickBatch

_TICKS_A_UNIT, _LOT, _USUAL_LOTS = 100, 100, 8
_WIDEST = 5
_AHEAD = np.array([0.6, 0.4, 0.25, 0.15])
"""How far each of the next events tilts the queues, in logs."""
_WIDENS, _NARROWS = (0.03, 0.4), (0.7, 0.15)
"""The chance that an event moves a price, if the next event is no add, and if it is one."""


class SimulatedBook:
    """One symbol's best bid and ask."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._prices, self._lots = [10_000, 10_002], [_USUAL_LOTS] * 2

    def fill(self, ticks: TickBatch) -> TickBatch:
        """Trades, adds and cancels, with their prices and sizes and the book that each leaves."""
        if not len(ticks):
            return ticks
        adds = ticks.kind == Kind.ADD
        at_ask = (ticks.side == Side.SELL) != (ticks.kind == Kind.TRADE)
        pushes = np.append(np.where(adds == at_ask, -1.0, 1.0), np.zeros(len(_AHEAD)))
        tilts = np.correlate(pushes[1:], _AHEAD) * np.where(at_ask, -1, 1)
        goals = np.ceil(_USUAL_LOTS * np.exp(self._random.normal(tilts, 0.4))).astype(int)
        odds = np.array([_WIDENS, _NARROWS])[adds.astype(int), np.append(adds[1:], 0)]
        moves = self._random.random(len(ticks)) < odds
        events = zip(*(column.tolist() for column in (adds, at_ask, goals, moves)), strict=True)
        price, size, bid, ask, bids, asks = np.array([self._apply(*event) for event in events]).T
        prices = {"price": price, "bid": bid, "ask": ask}
        sizes = {"size": size, "bid_size": bids, "ask_size": asks}
        ticks = replace(ticks, **{name: one / _TICKS_A_UNIT for name, one in prices.items()})
        return replace(ticks, **{name: one * float(_LOT) for name, one in sizes.items()})

    def _apply(self, adds: bool, side: int, goal: int, moves: bool) -> tuple[int, ...]:
        """Move one queue towards its goal, as far as the event's kind allows."""
        prices, lots, outward = self._prices, self._lots, 1 if side else -1
        price, spread = prices[side], prices[1] - prices[0]
        if adds and moves and spread > 1:
            price = prices[side] = price - outward
            size = lots[side] = goal
        elif adds:
            size = max(goal - lots[side], 1)
            lots[side] += size
        elif lots[side] == 1 or (moves and spread < _WIDEST):
            size, lots[side] = lots[side], goal
            prices[side] += outward
        else:
            size = max(lots[side] - goal, 1)
            lots[side] -= size
        return price, size, *prices, *lots
