"""The simulated BMS on one of the kernel's virtual CAN interfaces."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import can

from cellbench.errors import InputError

_MOST_FRAMES_AT_ONCE = 500

# python-can logs what it also raises, and the raised error is the one that we explain.
logging.getLogger("can").addHandler(logging.NullHandler())


class SocketcanNode:
    def __init__(self, channel: str, receive: Callable[[can.Message], None]) -> None:
        if Path("/sys/class/net", channel, "device").exists():
            cause = f"{channel} is a real CAN adapter, and simulated readings must not reach a pack"
            raise InputError(cause, "Use a virtual interface, such as vcan0.")
        try:
            self._bus = can.Bus(interface="socketcan", channel=channel, fd=True, ignore_config=True)
        except Exception as error:  # which error depends on the platform
            raise InputError(
                f"the CAN interface '{channel}' cannot be opened: {error}",
                f"On Linux, create it with 'sudo ip link add {channel} up type vcan'. Anywhere, "
                "use 'bus: {interface: socketcand, host: 127.0.0.1, port: 29536, channel: can0}'.",
            ) from None
        self._receive = receive
        self._loop = asyncio.get_running_loop()

    async def start(self) -> None:
        self._loop.add_reader(self._bus.fileno(), self._read)

    def send(self, frame: can.Message) -> None:
        with suppress(can.CanError):  # an interface that is down or full loses frames
            self._bus.send(frame, timeout=0)

    def close(self) -> None:
        self._loop.remove_reader(self._bus.fileno())
        self._bus.shutdown()

    def _read(self) -> None:
        """Take all that waits: at one frame a round, a busy loop falls ever further behind."""
        with suppress(can.CanError):
            for _ in range(_MOST_FRAMES_AT_ONCE):
                if (frame := self._bus.recv(0)) is None:
                    break
                self._receive(frame)
