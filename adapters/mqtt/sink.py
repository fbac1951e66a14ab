"""Snapshots, bursts and the service's status, published as JSON."""

import asyncio
import contextlib
import json
from typing import Self

import aiomqtt

from tickhawk.adapters.mqtt.address import Address, topic_level
from tickhawk.adapters.mqtt.client import Client
from tickhawk.adapters.mqtt.connection import KEEPALIVE, stay_connected, until_lost
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.model.records import plain, snapshot_record
from tickhawk.engine.model.results import Burst, Report

_START_SECONDS = 2.0


class MqttSink:
    """A `Sink` for `mqtt://host/prefix`; use it in `async with`.

    It publishes `prefix/snapshot/SYMBOL`, `prefix/burst/SYMBOL`, and a retained `prefix/status`
    of `online` or `offline`, which is also its last will.
    """

    def __init__(self, url: str) -> None:
        self.address = Address.parse(url)
        self._status = f"{self.address.topic}/status"
        self._client: Client | None = None
        self._connected = asyncio.Event()

    async def __aenter__(self) -> Self:
        will = aiomqtt.Will(self._status, "offline", qos=1, retain=self.address.retain)
        # A moment's wait turns a wrong password into an error at the start. After it, nobody would
        # hear of the error, so it is retried.
        waiting = asyncio.create_task(asyncio.wait_for(self._connected.wait(), _START_SECONDS))
        self._task = asyncio.create_task(
            stay_connected(self.address, self._serve, lambda: not waiting.done(), will=will)
        )
        await asyncio.wait([self._task, waiting], return_when=asyncio.FIRST_COMPLETED)
        await cancel(waiting)
        if self._task.done():
            self._task.result()
        return self

    async def __aexit__(self, *_: object) -> None:
        await cancel(self._task)

    async def publish(self, report: Report) -> None:
        """Send one report, waiting for a connection if need be."""
        if isinstance(report, Burst):
            kind, record, qos = "burst", plain(report), self.address.qos
        else:
            # The next snapshot replaces a lost one, so none waits for an acknowledgement.
            kind, record, qos = "snapshot", snapshot_record(report), 0
        topic = f"{self.address.topic}/{kind}/{topic_level(report.symbol)}"
        payload = json.dumps(record, separators=(",", ":"))
        while True:
            if self._task.done():
                self._task.result()
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(5):
                    await self._connected.wait()
                    if self._client is not None:
                        return await self._client.publish(topic, payload, qos)
            await asyncio.sleep(0.1)

    async def _serve(self, client: Client) -> None:
        try:
            await client.publish(self._status, "online", qos=1, retain=self.address.retain)
            self._client = client
            self._connected.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(2 * KEEPALIVE):
                    await until_lost(client)
            # By now the broker has sent the will of any earlier process that vanished.
            await client.publish(self._status, "online", qos=1, retain=self.address.retain)
            await until_lost(client)
        finally:
            self._client = None
            self._connected.clear()
            # A broker sends the will only when a client vanishes, not when it disconnects.
            with contextlib.suppress(aiomqtt.MqttError):
                await client.publish(self._status, "offline", qos=1, retain=self.address.retain)
