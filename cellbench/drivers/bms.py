"""The CAN bus on which the BMS talks."""

import contextlib
import logging
from typing import Any

import can

from cellbench.errors import DeviceError
from cellbench.worker import Worker

_OPEN_DEADLINE_S = 10.0
_DEADLINE_S = 5.0
_MAX_BATCH = 2000

# python-can logs what it also raises, and the raised error is the one that we explain.
logging.getLogger("can").addHandler(logging.NullHandler())


class BmsBus:
    """Polled, since python-can's notifier swallows receive errors under asyncio.

    A receive error is counted, not raised: serial adapters throw one now and then, and a bus
    that stays broken shows as stale data.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        self.name = f"the CAN bus {config.get('channel', '')} ({config.get('interface')})"
        self.errors = 0
        self.last_error = ""
        self._config = config
        self._worker = Worker("can")
        self._bus: can.BusABC | None = None

    async def open(self) -> None:
        try:
            await self._worker.call(_OPEN_DEADLINE_S, self._open)
        except Exception as error:  # each of python-can's back ends has errors of its own
            raise DeviceError(
                f"{self.name} cannot be opened: {str(error) or 'it does not answer'}",
                "Check 'bms.bus' in the bench file, and that the interface is up.",
            ) from None

    async def receive(self) -> list[can.Message]:
        """Return the frames that have arrived, without waiting for more."""
        try:
            return await self._worker.call(_DEADLINE_S, self._drain)
        except TimeoutError:
            raise DeviceError(f"{self.name} is stuck", "Check the adapter.") from None

    async def close(self) -> None:
        if self._bus is not None:
            with contextlib.suppress(Exception):
                await self._worker.call(_DEADLINE_S, self._bus.shutdown)
        self._worker.shutdown()

    def _open(self) -> None:
        config: dict[str, Any] = {"ignore_config": True} | self._config
        self._bus = can.Bus(**config)

    def _drain(self) -> list[can.Message]:
        assert self._bus is not None
        frames: list[can.Message] = []
        try:
            while len(frames) < _MAX_BATCH and (frame := self._bus.recv(0)) is not None:
                frames.append(frame)
        except Exception as error:
            self.errors += 1
            self.last_error = str(error) or type(error).__name__
        return frames
