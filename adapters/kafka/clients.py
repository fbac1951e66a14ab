"""librdkafka clients with the user's settings, whose logs and errors are ours."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException

from tickhawk.adapters.kafka.address import Address
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.throttle import ThrottledLog

Client = TypeVar("Client")

_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.INVALID_SESSION_TIMEOUT,
)

logger = logging.getLogger(__name__)


class Clients:
    """Makes the clients of one address, and keeps what went wrong with them."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.problem = ""
        """The latest error that a client met in the background."""
        self.login_failed = False
        self._log = ThrottledLog(logger)

    def make(
        self,
        kind: Callable[[dict[str, Any]], Client],
        defaults: Mapping[str, Any],
        fixed: Mapping[str, Any],
    ) -> Client:
        """The user's settings overrule `defaults`, and `fixed` overrules them; `None` unsets."""
        ours = {"bootstrap.servers": self.address.brokers, "logger": self, "error_cb": self.note}
        settings = {"client.id": "tickhawk", **defaults, **self.address.settings, **fixed, **ours}
        try:
            return kind({name: value for name, value in settings.items() if value is not None})
        except (KafkaException, TypeError, ValueError) as error:
            raise InputError(f"{self.address}: {self.explain(error)}") from None

    def explain(self, error: Exception | KafkaError) -> str:
        """An error in words, without secrets."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        return self.address.redact(cause.str() if isinstance(cause, KafkaError) else str(cause))

    def check(self, error: KafkaError, doing: str) -> None:
        """Raise an error that waiting will not mend, and log any other."""
        if error.fatal() or error.code() in _REFUSALS:
            raise InputError(f"{self.address}: cannot {doing}: {self.explain(error)}")
        self.warn(doing, f"cannot {doing} for now: {self.explain(error)}")

    def note(self, error: KafkaError) -> None:
        """librdkafka's error callback. It reconnects by itself."""
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self.login_failed |= error.code() == KafkaError._AUTHENTICATION
            self.problem = self.explain(error)
            self.warn("client", self.problem)

    def warn(self, kind: str, text: str) -> None:
        """Log a warning, unless one of its kind has just been logged."""
        self._log.warn(kind, "%s: %s", self.address, text)

    def log(self, level: int, text: str, facility: str, *values: object) -> None:
        """librdkafka's log callback, in the shape of `Logger.log`."""
        line = self.address.redact(text % (facility, *values))
        # Failures also come to `note`. CONFWARN is about a consumer's setting given to a producer.
        if level < logging.WARNING or facility in ("FAIL", "ERROR", "CONFWARN"):
            logger.debug("%s", line)
        else:
            self.warn(facility, line)
