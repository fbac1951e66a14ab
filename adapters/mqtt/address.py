"""An MQTT URL: the broker, the topic, and how to log in."""

import itertools
import os
import ssl
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from tickhawk.adapters.secrets import names_a_secret, read_secret, redact, redacting
from tickhawk.engine.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TLS_OPTIONS = ("ca_file", "cert_file", "key_file")
_OPTIONS = ("qos", "client_id", "retain", "password_file", *_TLS_OPTIONS)
_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in "%/+#"}
_EXAMPLE = "mqtt://127.0.0.1:1883/ticks"


def topic_level(symbol: str) -> str:
    """A symbol as one level of a topic, which `urllib.parse.unquote` reads back.

    >>> topic_level("BTC/USD")
    'BTC%2FUSD'
    """
    if symbol.isprintable():
        return symbol.translate(_ESCAPES)
    return "".join(f"%{byte:02X}" for byte in symbol.encode(errors="replace"))


@dataclass(frozen=True, slots=True)
class Address:
    """`mqtt[s]://[user@]host[:port]/topic[?option=value&...]`, checked."""

    broker: str
    """Scheme, host and port, without the user."""
    host: str
    port: int
    topic: str
    qos: int
    client_id: str | None
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    retain: bool = True
    """Whether the broker is asked to keep the service's status."""

    def __str__(self) -> str:
        return redact(f"{self.broker}/{self.topic}")

    @classmethod
    def parse(cls, url: str, *, wildcards: bool = False) -> Self:
        """Read a URL whose topic is a filter to subscribe to (`wildcards`), or else a prefix."""
        with redacting(url):
            return cls._parse(url, wildcards)

    @classmethod
    def _parse(cls, url: str, wildcards: bool) -> Self:
        scheme, _, rest = url.partition("://")
        scheme = scheme.lower()
        if scheme not in _PORTS:
            raise InputError(f"an MQTT URL starts with mqtt:// or mqtts://, as in {_EXAMPLE}")
        # By hand, because to `urlsplit` the wildcard # starts a fragment.
        authority, _, rest = rest.partition("/")
        topic, _, query = rest.partition("?")
        user, _, place = authority.rpartition("@")
        # After a slip such as & for ?, a password would be sent as the topic or the id.
        if ":" in user or names_a_secret(rest):
            raise InputError(
                "a password in an MQTT URL would show in the process list; "
                "set TICKHAWK_MQTT_PASSWORD or add ?password_file=PATH"
            )
        try:
            parts = urlsplit(f"//{place}")
            host, port = parts.hostname, parts.port
            if not host or port == 0 or parts.netloc != place or not host.encode("idna"):
                raise ValueError
        except ValueError:
            raise InputError(f"an MQTT URL needs a host, port and topic as in {_EXAMPLE}") from None
        port = port or _PORTS[scheme]
        broker = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
        options = _options(broker, query, secure=scheme == "mqtts")
        username = unquote(user) or os.environ.get("TICKHAWK_MQTT_USERNAME") or None
        password = read_secret("TICKHAWK_MQTT_PASSWORD", options.get("password_file"))
        if password is not None and username is None:
            raise InputError(
                f"{broker}: a password needs a user; "
                f"write {scheme}://USER@{place}/... or set TICKHAWK_MQTT_USERNAME"
            )
        return cls(
            broker,
            host,
            port,
            _topic(broker, topic, wildcards),
            int(options.get("qos", 1)),
            options.get("client_id"),
            username,
            password,
            _tls(broker, options) if scheme == "mqtts" else None,
            options.get("retain", "true") == "true",
        )


def check_together(sources: Sequence[Address], sink: Address | None = None) -> None:
    """Refuse the subscriptions and the report prefix of one service, if they would clash."""
    for one, other in itertools.combinations([*sources, *([sink] if sink else [])], 2):
        if one.broker != other.broker:
            continue
        if one.client_id and one.client_id == other.client_id:
            raise InputError(f"{one} and {other} share a client_id; a broker allows one of each")
        if other is sink:
            if any(_overlap(one.topic, other.topic + rest) for rest in ("/status", "/+/+")):
                raise InputError(f"{one} would read what --publish sends; choose another prefix")
        elif _overlap(one.topic, other.topic):
            raise InputError(f"{one} and {other} overlap, so some ticks would come twice")


def _overlap(first: str, second: str) -> bool:
    """Whether some topic matches both filters."""
    for levels in itertools.zip_longest(first.split("/"), second.split("/")):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


def _topic(broker: str, topic: str, wildcards: bool) -> str:
    if not wildcards:
        topic = topic.rstrip("/")
    if not topic:
        raise InputError(
            f"{broker} names no topic; add one, as in {broker}/ticks{'/#' * wildcards}"
        )
    if wildcards and topic.startswith("$share/"):
        raise InputError(
            f"{broker}/{topic}: a shared subscription splits each symbol's ticks between "
            "workers, which ruins the fit; give each worker its own topics"
        )
    try:
        (aiomqtt.Wildcard if wildcards else aiomqtt.Topic)(topic)
        if not topic.isprintable():
            raise ValueError
    except ValueError:
        rule = "+ and # each fill a level, # the last" if wildcards else "a prefix has no + or #"
        raise InputError(f"{broker}: {topic!r} is not a valid topic; {rule}") from None
    return topic


def _options(broker: str, query: str, *, secure: bool) -> dict[str, str]:
    options = {}
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        if name not in _OPTIONS:
            raise InputError(f"{broker}: unknown option {name!r}; expected {', '.join(_OPTIONS)}")
        if not value:
            raise InputError(f"{broker}: the option {name} has no value")
        if name in _TLS_OPTIONS and not secure:
            raise InputError(f"{broker}: {name} needs TLS; write mqtts://")
        options[name] = unquote(value)
    for name, choices in (("qos", ("0", "1")), ("retain", ("true", "false"))):
        if (value := options.get(name, choices[0])) not in choices:
            raise InputError(f"{broker}: {name} is {value!r}; expected {' or '.join(choices)}")
    return options


def _tls(broker: str, options: Mapping[str, str]) -> ssl.SSLContext:
    authority, certificate, key = (
        os.path.expanduser(options[name]) if name in options else None for name in _TLS_OPTIONS
    )
    if key and not certificate:
        raise InputError(f"{broker}: key_file needs cert_file")
    loading = f"ca_file {authority}"
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            loading = f"cert_file {certificate} with its unencrypted key"
            # Without a password to try, OpenSSL would prompt on the terminal.
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"{broker}: cannot load {loading}: {error.strerror}") from None
    return context
