"""Connecting to a broker, and staying connected."""

import asyncio
import logging
import random
import socket
import ssl
import time
import uuid
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from tickhawk.adapters.mqtt.address import Address
from tickhawk.adapters.mqtt.client import Client
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.throttle import ThrottledLog

KEEPALIVE = 15
"""Seconds. A connection that has died in silence is noticed within twice this."""

FIRST_PAUSE = 0.1
LONGEST_PAUSE = 10.0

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
    task = asyncio.current_task()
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
            log.warn(fault, "%s: %s (%s); trying again", address, fault, explain(error))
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
    cause = str(error.__cause__ or error)
    # MQTT 3.1.1 has no way to say why a connection ends.
    return "it was closed with no reason given" if cause.endswith("Unspecified error") else cause


def _is_refusal(error: aiomqtt.MqttError) -> bool:
    if isinstance(error, MqttConnectError):
        return str(error.rc) != "Server unavailable"
    return isinstance(error.__context__, ssl.SSLCertVerificationError)
