"""Connecting to a broker, and staying connected."""

import asyncio
import logging
import random
import re
import socket
import ssl
import time
import uuid
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from tickhawk.adapters.mqtt.address import Address
from tickhawk.adapters.mqtt.client import Client, HungUpError
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.throttle import ThrottledLog

KEEPALIVE = 15
"""Seconds. A connection that has died in silence is noticed within twice this."""

FIRST_PAUSE = 0.1
LONGEST_PAUSE = 10.0

_RIVAL_SECONDS = 300.0
"""A client that was pushed off its id comes back, and pushes us off, well within this time."""

_NO_REASON = "it was closed with no reason given"
_NO_ANSWER = "the broker closed the connection without an answer"
_CERTIFICATE_ALERT = re.compile("ALERT_(.*CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)")

logger = logging.getLogger(__name__)

# The client logs what it also raises; the raised error is the one that gets reported.
_client_logger = logging.Logger("aiomqtt", logging.CRITICAL)


def new_client(address: Address, identifier: str | None = None, **options: Any) -> Client:
    """A client that has not yet connected; `options` go to `aiomqtt.Client`."""
    return Client(
        address.host,
        address.port,
        identifier=identifier or _identifier(address),
        username=address.username,
        password=address.password,
        tls_context=address.tls,
        keepalive=KEEPALIVE,
        logger=_client_logger,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )


def _identifier(address: Address) -> str:
    return address.client_id or f"tickhawk{uuid.uuid4().hex[:15]}"


async def until_lost(client: Client) -> None:
    """Wait, and raise `MqttError` when the connection ends."""
    async for _ in client.messages:
        pass


async def stay_connected(
    address: Address,
    session: Callable[[Client], Awaitable[None]],
    may_give_up: Callable[[], bool] = lambda: True,
    **options: Any,
) -> NoReturn:
    """Run `session` on one connection after another, with jittered back-off between them.

    A wrong password or certificate raises `InputError` if no connection has worked yet, and
    `may_give_up()`. Later it is retried like any other fault, so that a slip on the broker's side
    does not end the service.
    """
    log, pause, has_worked = ThrottledLog(logger), FIRST_PAUSE, False
    # Under one id, the broker ends a dead connection, and sends its will, before the next begins.
    identifier = _identifier(address)
    task, short_lives = asyncio.current_task(), 0
    assert task is not None
    while True:
        started, fault = time.monotonic(), "cannot connect"
        try:
            async with new_client(address, identifier, **options) as client:
                logger.info("%s: connected", address)
                has_worked, fault = True, "lost the connection"
                await session(client)
        except aiomqtt.MqttError as error:
            if not has_worked and _is_refusal(error) and may_give_up():
                raise InputError(f"{address}: {explain(error)}") from None
            cause = explain(error)
            if isinstance(error, HungUpError) and address.retain and "will" in options:
                cause += "; if it allows no retained messages, add ?retain=false"
            # A new cause is told at once: a refusal often follows hard on a lost connection.
            log.warn(f"{fault} {cause[:40]}", "%s: %s (%s); trying again", address, fault, cause)
            # MQTT 3.1.1 does not tell a client that another has taken its id. It shows as a broker
            # that drops each connection, and yet accepts the next.
            dropped = fault == "lost the connection" and cause.startswith((_NO_REASON, _NO_ANSWER))
            brief = time.monotonic() - started < _RIVAL_SECONDS
            short_lives = short_lives + 1 if dropped and brief else 0
            if address.client_id and short_lives > 1:
                text = (
                    "%s: another process seems to use client_id=%s, as the broker keeps closing "
                    "our connection; each then gets only part of the messages, so give each its own"
                )
                log.warn("rival", text, address, address.client_id)
        if task.cancelling():
            # A failure to say goodbye to the broker has replaced the cancellation.
            raise asyncio.CancelledError
        if time.monotonic() - started > LONGEST_PAUSE:
            pause = FIRST_PAUSE
        await asyncio.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, LONGEST_PAUSE)


def explain(error: aiomqtt.MqttError) -> str:
    """The cause of a failure, in a few words."""
    if isinstance(error.__context__, ssl.SSLCertVerificationError):
        cause = error.__context__.verify_message.rstrip(".")
        return f"the broker's certificate is not trusted ({cause}); see ?ca_file=PATH"
    if isinstance(error, MqttConnectError):
        return f"the broker refused the login ({error.rc}); check the user and the password"
    if _wants_certificate(error):
        return "the broker wants a client certificate that it trusts; see ?cert_file=PATH"
    if isinstance(error, HungUpError):
        return f"{_NO_ANSWER} ({error.__cause__})" if error.__cause__ else _NO_ANSWER
    cause = str(error.__cause__ or error)
    # MQTT 3.1.1 has no way to say why a connection ends.
    return _NO_REASON if cause.endswith("Unspecified error") else cause


def _is_refusal(error: aiomqtt.MqttError) -> bool:
    if isinstance(error, MqttConnectError):
        return str(error.rc) != "Server unavailable"
    return isinstance(error.__context__, ssl.SSLCertVerificationError) or _wants_certificate(error)


def _wants_certificate(error: aiomqtt.MqttError) -> bool:
    """Under TLS 1.3 the broker's alert comes after the handshake; before 1.3, inside it."""
    alert = error.__cause__ or error.__context__
    return isinstance(alert, ssl.SSLError) and bool(_CERTIFICATE_ALERT.search(str(alert.reason)))
