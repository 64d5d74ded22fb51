"""A microcontroller that prints a line of numbers, and restarts when its port is opened."""

import math

from cellbench.simulators.instruments.scpi_table import Table
from cellbench.simulators.instruments.unwired import UnwiredDevice
from cellbench.simulators.sensors import Sensors

_BOOT_S = 1.5
_BANNER = b"\xf8\x00\r\nLogger 1.2, 9600 baud\r\n"
_BUFFER_BYTES = 4096


class Logger(UnwiredDevice):
    serial_number = "0"

    def __init__(self, sensors: Sensors, period_s: float) -> None:
        super().__init__()
        self._sensors = sensors
        self._period_s = period_s
        self._due_s = 0.0
        self._has_booted = True
        self._unread = b""

    def commands(self) -> Table:
        return {}

    def execute(self, message: bytes) -> bytes:
        return b""

    def reset(self) -> None:
        """It takes no commands."""

    def set_mains(self, *, present: bool) -> None:
        self._has_booted = False

    def port_opened(self, now_s: float) -> None:
        """What it printed before stays in its adapter's buffer."""
        self._due_s, self._has_booted = now_s + _BOOT_S, False

    def tick(self, now_s: float) -> None:
        if now_s < self._due_s - 1e-6 or not self.answers:
            return
        self._due_s = now_s + (self._sensors.slow_scan_s or self._period_s)
        line = ",".join(map(self._field, range(1, max(self._sensors.specs) + 1)))
        printed = (b"" if self._has_booted else _BANNER) + f"{line}\r\n".encode()
        self._has_booted = True
        self._unread = (self._unread + printed)[:_BUFFER_BYTES]

    def unasked(self) -> bytes:
        unread, self._unread = self._unread, b""
        return unread

    def _field(self, number: int) -> str:
        if number not in self._sensors.specs:
            return "0"
        signal = self._sensors.signal(number)
        return f"{signal.value if signal else math.nan:.6g}"
