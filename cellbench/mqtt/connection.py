"""A connection to the broker that comes back by itself."""

import asyncio
import contextlib
import random
import secrets
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from typing import Any

import aiomqtt

from cellbench.mqtt.client import Client
from cellbench.mqtt.notices import Notices, explain
from cellbench.mqtt.settings import MqttSettings

_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0
_SETTLED_S = 10.0
_CANCEL_AGAIN_S = 0.05


class Connection(ABC):
    """Apart from its making, all of this happens on the publisher's thread."""

    def __init__(self, settings: MqttSettings, notices: Notices) -> None:
        self.settings = settings
        self.notices = notices
        # The same at each reconnection, so that the broker ends the old one and its will first.
        self.session = secrets.token_hex(7)
        self._closing = asyncio.Event()

    @abstractmethod
    async def use(self, client: Client) -> None:
        """Return only once closing, with nothing left to do."""

    @abstractmethod
    def receive(self, topic: str, payload: bytes, is_retained: bool) -> None: ...

    def will(self) -> aiomqtt.Will | None:
        return None

    def close(self) -> None:
        self._closing.set()

    async def keep_up(self) -> None:
        loop, retry_s = asyncio.get_running_loop(), _FIRST_RETRY_S
        while True:
            client = Client(self.settings, f"cellbench{self.session}", self.will(), self.receive)
            connected_s = None
            try:
                await client.__aenter__()
                connected_s = loop.time()
                await first_of(self.use(client), client.until_lost())
                with contextlib.suppress(aiomqtt.MqttError):
                    await client.__aexit__(None, None, None)
                return
            except Exception as error:
                self.notices.failed(self.session, explain(error, connected_s is not None))
            finally:
                client.abandon()
            if connected_s is not None and loop.time() - connected_s > _SETTLED_S:
                retry_s = _FIRST_RETRY_S
            await wait_at_most(self._closing, retry_s * random.uniform(0.5, 1))  # not all at once
            if self._closing.is_set():
                return
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def subscribe(self, client: Client, topic: str, qos: int) -> bool:
        """Return whether the broker allows it."""
        codes: Any = await client.subscribe(topic, qos)
        if is_refused := codes[0].is_failure:
            self.notices.once(f"the MQTT broker does not let us read {topic}. Check its rules")
        return not is_refused


async def wait_at_most(event: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run until one returns or raises."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await end(tasks)
    next(task for task in tasks if task in done).result()


async def end(tasks: list[asyncio.Task[Any]]) -> None:
    """Cancel until it takes: the `wait_for` in aiomqtt can swallow a cancellation."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CANCEL_AGAIN_S)
    for task in tasks:
        if not task.cancelled():
            task.exception()  # or asyncio logs that nobody looked
