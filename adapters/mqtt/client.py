"""aiomqtt's client, with the few things that its public interface cannot do.

All use of aiomqtt's and paho's private members is here. It holds for aiomqtt 2.5 and paho 2.
"""

import ssl
import threading
from collections.abc import Callable
from typing import Any, Self

import aiomqtt

from tickhawk.adapters.wire.payload import MAX_MESSAGE_BYTES

_READ_BYTES = 2**20
_KEPT_BYTES = MAX_MESSAGE_BYTES + 2**17
"""Of one packet: enough for any topic, and for a payload that is then refused as too large."""


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection in place of an answer. A TLS alert is its `__cause__`."""


class Client(aiomqtt.Client):
    """Good for one connection, of which it leaves nothing behind.

    `receive` takes each message's topic, payload and retain flag. That skips `messages`, whose task
    for each message costs more than decoding, and which ends the connection on an odd topic.
    """

    def __init__(
        self, *place: Any, receive: Callable[[str, bytes, bool], None] | None = None, **options: Any
    ) -> None:
        super().__init__(*place, **options)
        self._receive = receive
        self._alert: ssl.SSLError | None = None
        self._read_socket = self._client._sock_recv
        self._client._sock_recv = self._read_bounded  # type: ignore[method-assign]

    async def __aenter__(self) -> Self:
        self._loop_thread = threading.get_ident()
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            self._release()
            raise

    async def __aexit__(self, *error: Any) -> None:
        try:
            await super().__aexit__(*error)
        finally:
            self._release()

    async def publish(self, *message: Any, **options: Any) -> None:
        await super().publish(*message, **options)
        if self._disconnected.done():
            raise self._hung_up()

    def read_on(self) -> None:
        """Read the next packet if the socket has it already.

        aiomqtt reads one packet a turn of the loop, and a turn costs more than a message.
        """
        self._client.loop_read()

    def _read_bounded(self, bufsize: int) -> bytes:
        # paho would hold all of a packet, of up to 256 MiB, several times over.
        if bufsize > 1:
            del self._client._in_packet["packet"][_KEPT_BYTES:]
        try:
            return self._read_socket(min(bufsize, _READ_BYTES))
        except ssl.SSLError as error:
            self._alert = error
            raise

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        if self._receive:
            self._receive(message._topic.decode(errors="replace"), message.payload, message.retain)

    def _on_disconnect(self, *details: Any, **more: Any) -> None:
        # aiomqtt leaves whatever awaits an answer to its time-out, which hides the cause.
        super()._on_disconnect(*details, **more)
        answers: list[Any] = [self._connected, *self._pending_subscribes.values()]
        for answer in answers:
            if not answer.done():
                answer.set_exception(self._hung_up())
        for acknowledged in self._pending_publishes.values():
            acknowledged.set()

    def _hung_up(self) -> HungUpError:
        error = HungUpError()
        error.__cause__ = self._alert
        return error

    def _release(self) -> None:
        # After a timeout aiomqtt keeps the socket, on which a broker that recovers would go on.
        self._client.on_disconnect = None
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # Or asyncio would log it as never retrieved.

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            # `read_on` may have found the connection's end since.
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        # The thread-safe call writes to a pipe, which would cost each acknowledgement a syscall.
        on_loop = threading.get_ident() == self._loop_thread
        (self._loop.call_soon if on_loop else self._loop.call_soon_threadsafe)(watch)
