"""Exchanges' market-data websockets: one module per venue, over one shared source.

>>> open_venue("binance://btcusdt,ethusdt").symbols
('BTCUSDT', 'ETHUSDT')
"""

from collections.abc import Mapping

from tickhawk.adapters.venues import binance, bybit, coinbase, kraken, okx
from tickhawk.adapters.venues.address import Address
from tickhawk.adapters.venues.source import VenueSource, check_distinct
from tickhawk.adapters.venues.venue import Venue
from tickhawk.engine.settings import EventChoice

__all__ = ["VENUES", "Venue", "VenueSource", "check_distinct", "open_venue"]

VENUES: Mapping[str, Venue] = {
    venue.name: venue
    for venue in (
        binance.SPOT,
        binance.FUTURES,
        bybit.SPOT,
        bybit.LINEAR,
        bybit.INVERSE,
        coinbase.EXCHANGE,
        kraken.SPOT,
        okx.PUBLIC,
    )
}
"""Every venue, by the scheme of its source URL."""


def open_venue(url: str, events: EventChoice = "auto") -> VenueSource:
    """A source for `VENUE://SYMBOL,SYMBOL[?option=value]`. It connects once it is iterated."""
    return VenueSource(Address.parse(url, VENUES), events)
