"""What ticks carry, as far as the choice of events depends on it."""

from enum import Flag, auto

import numpy as np

from tickhawk.engine.ticks import Kind, TickBatch


class Trait(Flag):
    TRADES = auto()
    ORDERS = auto()
    QUOTES = auto()
    BOOK = auto()


_OF_KIND = {
    Kind.TRADE: Trait.TRADES,
    Kind.ADD: Trait.ORDERS,
    Kind.CANCEL: Trait.ORDERS,
    Kind.QUOTE: Trait.QUOTES,
}


def traits_of(batch: TickBatch) -> Trait:
    """Those that any of the ticks has."""
    traits = Trait(0)
    for kind, trait in _OF_KIND.items():
        if (batch.kind == kind.value).any():
            traits |= trait
    if any(side is not None and not np.isnan(side).all() for side in (batch.bid, batch.ask)):
        traits |= Trait.BOOK
    return traits


def only_trades(traits: Trait) -> bool:
    return not traits & (Trait.ORDERS | Trait.QUOTES)
