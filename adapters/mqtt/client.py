"""aiomqtt's client, with the few things that its public interface cannot do.

All use of aiomqtt's and paho's private members is here. It holds for aiomqtt 2.5 and paho 2.
"""

import threading
from typing import Any, Self

import aiomqtt


class Client(aiomqtt.Client):
    """Good for one connection, of which it leaves nothing behind."""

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

    def read_on(self) -> None:
        """Read the next packet if the socket has it already.

        aiomqtt reads one packet a turn of the loop, and a turn costs more than a message.
        """
        self._client.loop_read()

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
