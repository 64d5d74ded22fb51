"""aiomqtt's client, made safe to share a process with a test. All use of its insides is here.

Neither aiomqtt nor paho has a public way to limit a packet's size, to close without a goodbye, to
notice a hang-up during the login, or to stop watching a closed socket. So pyproject.toml caps both.
"""

import asyncio
import io
import logging
import socket
from collections.abc import Callable
from functools import partial
from typing import Any

import aiomqtt

from cellbench.mqtt.settings import MqttSettings

Receiver = Callable[[str, bytes, bool], None]  # topic, payload, whether it was retained

ANSWER_S = 10.0
WINDOW = 16  # messages that may wait for the broker's acknowledgement
MAX_PACKET_BYTES = 1 << 20  # the rest is cut off; every reader's own limit is well below this
_KEEPALIVE_S = 10
_CHUNK_BYTES = 1 << 16

_UNHEARD = logging.Logger("cellbench.mqtt", logging.CRITICAL)  # we report in our own words


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection instead of answering the login."""


class Client(aiomqtt.Client):
    """For one connection. Messages go straight to `receive`, so none pile up in a queue."""

    def __init__(
        self, settings: MqttSettings, identifier: str, will: aiomqtt.Will | None, receive: Receiver
    ) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.user,
            password=settings.password,
            tls_context=settings.tls,
            identifier=identifier,
            will=will,
            clean_session=True,  # the broker must keep no command for our return
            keepalive=_KEEPALIVE_S,
            timeout=ANSWER_S,
            max_queued_incoming_messages=1,
            max_queued_outgoing_messages=WINDOW,
            max_inflight_messages=WINDOW,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_UNHEARD,
        )
        self._receive = receive
        self._chunk = io.BytesIO()
        self._read_socket = self._client._sock_recv
        self._client._sock_recv = self._read_within_limit  # type: ignore[method-assign,assignment]

    async def until_lost(self) -> None:
        await asyncio.wait([self._disconnected])
        raise self._disconnected.exception() or aiomqtt.MqttError("lost")

    def abandon(self) -> None:
        """Close without a goodbye, so that the will is sent. aiomqtt would leave it open."""
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()  # or asyncio logs that nobody looked

    def _read_within_limit(self, size: int) -> bytes:
        """paho would collect a packet of up to 256 MB, and make four system calls for each."""
        del self._client._in_packet["packet"][MAX_PACKET_BYTES:]
        if data := self._chunk.read(size):
            return data
        self._chunk = io.BytesIO(data := self._read_socket(_CHUNK_BYTES))
        self._loop.call_soon(self._guarded, partial(self._finish, self._chunk, len(data)))
        return self._chunk.read(size)

    def _finish(self, chunk: io.BytesIO, size: int) -> None:
        """This chunk alone, or a flood would keep the loop from everything else."""
        while chunk.tell() < size and self._client.socket():
            self._client.loop_read()

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self._receive(message.topic, message.payload, bool(message.retain))

    def _on_disconnect(self, *details: Any, **named: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait for its time-out
            self._connected.set_exception(HungUpError())
        elif not self._connected.cancelled():
            super()._on_disconnect(*details, **named)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt would watch the number of a closed socket, which by then may be a test's file."""

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), self._guarded, client.loop_write)

        self._loop.call_soon_threadsafe(watch)
