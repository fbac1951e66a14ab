"""A venue's source URL: which venue, which symbols, and the options."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from tickhawk.adapters.secrets import redacting
from tickhawk.adapters.venues.venue import Venue
from tickhawk.engine.errors import InputError

MAX_SYMBOLS = 1000

_OPTIONS = ("url", "prefix", "stall", "idle")
_SYMBOL = re.compile(r"\w[\w./-]{0,39}")
_PREFIX = re.compile(r"[\w.:-]{1,24}")
_DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?)([smh]?)")


@dataclass(frozen=True, slots=True)
class Address:
    """`VENUE://SYMBOL,SYMBOL[?option=value&...]`, checked."""

    venue: Venue
    symbols: tuple[str, ...]
    url: str = field(repr=False)
    """The websocket server: the venue's own unless overridden."""
    prefix: str = ""
    """Put before each symbol, to keep two venues' streams apart."""
    stall: float = 30.0
    """Seconds without a valid frame, keep-alive answers included, that end a connection."""
    idle: float | None = None
    """Seconds without a tick that end a connection."""

    def __str__(self) -> str:
        shown = ",".join(self.symbols[:3])
        more = f",+{len(self.symbols) - 3}" if len(self.symbols) > 3 else ""
        return f"{self.venue.name}://{shown}{more}"

    @classmethod
    def parse(cls, text: str, venues: Mapping[str, Venue]) -> Self:
        """Read a source URL. Symbols are spelled as the venue sends them."""
        with redacting(text):
            return cls._parse(text, venues)

    @classmethod
    def _parse(cls, text: str, venues: Mapping[str, Venue]) -> Self:
        scheme, _, rest = text.partition("://")
        if not (venue := venues.get(scheme.lower())):
            raise InputError(f"{scheme!r} is no venue; expected one of {', '.join(venues)}")
        listed, _, query = rest.partition("?")
        symbols = [venue.spell(name.strip()) for name in unquote(listed).rstrip("/,").split(",")]
        for symbol in symbols:
            if not _SYMBOL.fullmatch(symbol):
                # Text with an @ in it may be a key, which must not reach a log.
                problem = "expected symbols" if "@" in listed else f"{symbol!r} is no symbol"
                raise InputError(f"{venue.name}: {problem}; write {venue.name}://{venue.example}")
        if len(symbols) > MAX_SYMBOLS:
            raise InputError(f"{venue.name}: {len(symbols):,} symbols; at most {MAX_SYMBOLS:,}")
        options = _options(venue.name, query)
        if "prefix" in options and not _PREFIX.fullmatch(options["prefix"]):
            raise InputError(f"{venue.name}: a prefix is 1 to 24 letters, digits and . : _ -")
        limits = {
            name: _seconds(venue.name, name, options[name])
            for name in ("stall", "idle")
            if name in options
        }
        url = _checked_url(venue.name, options.get("url", venue.url))
        return cls(venue, tuple(dict.fromkeys(symbols)), url, options.get("prefix", ""), **limits)

    @property
    def is_loopback(self) -> bool:
        """Whether the server is on this machine."""
        host = urlsplit(self.url).hostname or ""
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    def join(self, path: str) -> str:
        """The server's URL with a subscription's path and query added."""
        if not path:
            return self.url
        base, extra = urlsplit(self.url), urlsplit(path)
        query = "&".join(filter(None, (base.query, extra.query)))
        return base._replace(path=base.path.rstrip("/") + extra.path, query=query).geturl()


def _options(venue: str, query: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    options = {name: unquote(value) for name, _, value in pairs}
    for name in options.keys() - set(_OPTIONS):
        raise InputError(f"{venue}: unknown option {name!r}; expected {', '.join(_OPTIONS)}")
    return options


def _seconds(venue: str, name: str, text: str) -> float:
    parts = _DURATION.fullmatch(text)
    seconds = float(parts[1]) * {"m": 60, "h": 3600}.get(parts[2], 1) if parts else 0
    if seconds < 1:
        raise InputError(f"{venue}: {name} is {text!r}; expected 1s or more, as in 30s or 5m")
    return seconds


def _checked_url(venue: str, url: str) -> str:
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        valid = parts.scheme in ("ws", "wss") and host and parts.port != 0 and not parts.fragment
    except ValueError:
        valid = False
    if not valid or "@" in parts.netloc:
        raise InputError(f"{venue}: url must read ws://HOST:PORT/PATH or wss://..., with no login")
    return url
