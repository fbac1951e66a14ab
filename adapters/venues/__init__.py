"""Exchanges' market-data websockets: one module per venue, over one shared source.

>>> open_venue("binance://btcusdt,ethusdt").symbols
('BTCUSDT', 'ETHUSDT')
"""

from collections.abc import Mapping
from pkgutil import resolve_name

from tickhawk.adapters.venues.address import Address
from tickhawk.adapters.venues.source import VenueSource, check_distinct
from tickhawk.adapters.venues.venue import Venue
from tickhawk.engine.settings import EventChoice

__all__ = ["VENUES", "Venue", "VenueSource", "check_distinct", "open_venue"]

_REGISTERED = (
    "tickhawk.adapters.venues.binance:SPOT",
    "tickhawk.adapters.venues.binance:FUTURES",
    "tickhawk.adapters.venues.bitstamp:SPOT",
    "tickhawk.adapters.venues.bybit:SPOT",
    "tickhawk.adapters.venues.bybit:LINEAR",
    "tickhawk.adapters.venues.bybit:INVERSE",
    "tickhawk.adapters.venues.coinbase:EXCHANGE",
    "tickhawk.adapters.venues.kraken:SPOT",
    "tickhawk.adapters.venues.okx:PUBLIC",
)
VENUES: Mapping[str, Venue] = {venue.name: venue for venue in map(resolve_name, _REGISTERED)}
"""Every venue, by the scheme of its source URL."""


def open_venue(url: str, events: EventChoice = "auto", *, book: bool = False) -> VenueSource:
    """A source for `VENUE://SYMBOL,SYMBOL[?option=value]`. It connects once it is iterated.

    With `book` it also asks for the best quotes, where the venue has them with a time.
    """
    return VenueSource(Address.parse(url, VENUES), events, book=book)
