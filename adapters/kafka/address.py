"""A Kafka URL: the brokers, the topic, and the settings that pass through to librdkafka."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from tickhawk.adapters.secrets import is_secret, known_secrets, read_secret, redact, redacting
from tickhawk.engine.errors import InputError

_PREFIX = "TICKHAWK_KAFKA_"
_EXAMPLE = "kafka://127.0.0.1:9092/ticks"
_BROKER = re.compile(r"([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?", re.ASCII)
_TOPIC = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)
_SETTING = re.compile(r"[a-z][\w.]*", re.ASCII)
_PLATFORM_VARIABLE = re.compile(
    rf"{_PREFIX}(NAME|ENV_.*|(.*_)?(SERVICE_HOST|SERVICE_PORT(_.*)?|PORT(_\d+_.*)?))"
)
"""What Kubernetes and Docker set for a service named tickhawk-kafka. None is a Kafka setting."""


@dataclass(frozen=True, slots=True)
class Address:
    """`kafka://host[:port][,host...]/topic[?setting=value&...]`, checked.

    >>> print(Address.parse("kafka://one,two:9093/ticks?security.protocol=ssl"))
    kafka://one:9092,two:9093/ticks
    """

    brokers: str
    topic: str
    checkpoint_topic: str | None
    settings: Mapping[str, str] = field(repr=False)
    """From the URL, else the environment, else the file that `config_file` names."""

    def __str__(self) -> str:
        return f"kafka://{self.brokers}/{self.topic}"

    @classmethod
    def parse(cls, url: str) -> Self:
        """No error quotes a part of the URL that could be a secret."""
        with redacting(url):
            return cls._parse(url)

    @classmethod
    def _parse(cls, url: str) -> Self:
        rest, _, query = url.partition("://")[2].partition("?")
        if "@" in rest:
            raise InputError(
                "a Kafka URL takes no user or password; "
                f"set {_PREFIX}SASL_USERNAME and {_PREFIX}SASL_PASSWORD"
            )
        hosts, _, topic = rest.rstrip("/").partition("/")
        brokers = ",".join(map(_broker, hosts.split(",")))
        if not topic:
            raise InputError(f"kafka://{brokers} names no topic; add one, as in {_EXAMPLE}")
        given = _from_query(query)
        checkpoints, path = given.pop("checkpoint_topic", None), given.pop("config_file", None)
        if checkpoints == topic:
            raise InputError("checkpoint_topic cannot be the topic of the ticks")
        settings = (_from_file(path) if path else {}) | _from_environment() | given
        known_secrets.update(value for name, value in settings.items() if is_secret(name))
        return cls(brokers, check_topic(topic), checkpoints and check_topic(checkpoints), settings)

    def redact(self, text: str) -> str:
        """The text without the value of any secret setting."""
        return redact(text, (value for name, value in self.settings.items() if is_secret(name)))


def is_topic(name: str) -> bool:
    """Whether Kafka allows a topic of this name."""
    return bool(_TOPIC.fullmatch(name))


def check_topic(name: str) -> str:
    """The name, if Kafka allows it."""
    if not is_topic(name):
        raise InputError(f"{name!r} is not a Kafka topic: up to 249 of A-Z a-z 0-9 . _ -")
    return name


def _broker(text: str) -> str:
    match = _BROKER.fullmatch(text)
    if not match or not 0 < int(match[2] or 9092) < 65_536:
        raise InputError(f"a Kafka URL needs a host, port and topic as in {_EXAMPLE}")
    return f"{match[1]}:{match[2] or 9092}"


def _from_query(query: str) -> dict[str, str]:
    settings = {}
    for number, pair in enumerate(filter(None, query.split("&")), 1):
        name, _, value = map(unquote, pair.partition("="))
        if not _SETTING.fullmatch(name) or not value:
            raise InputError(f"option {number} of the Kafka URL is not of the form name=value")
        if is_secret(name):
            variable = _PREFIX + name.upper().replace(".", "_")
            raise InputError(
                f"{name} in a URL would show in the process list; "
                f"set {variable} or add ?config_file=PATH"
            )
        settings[name] = value
    return settings


def _from_environment() -> dict[str, str]:
    variables = {name.removesuffix("_FILE") for name in os.environ if name.startswith(_PREFIX)}
    return {
        variable.removeprefix(_PREFIX).lower().replace("_", "."): value
        for variable in variables
        if not _PLATFORM_VARIABLE.fullmatch(variable)
        and (value := read_secret(variable)) is not None
    }


def _from_file(path: str) -> dict[str, str]:
    try:
        lines = Path(path).expanduser().read_text("utf-8-sig").splitlines()
    except OSError as error:
        raise InputError(f"cannot read the config_file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the config_file {path} is not UTF-8 text") from None
    settings = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith(("#", "!")):
            name, equals, value = map(str.strip, line.partition("="))
            if not equals or not _SETTING.fullmatch(name):
                raise InputError(f"{path}, line {number}: expected a setting, as name=value")
            settings[name] = value
    return settings
