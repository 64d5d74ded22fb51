"""What the bench needs of any meter."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from cellbench.drivers.meters.settings import MeterSettings
from cellbench.drivers.trace import Tracer

OVERLOAD = 1e9  # meters say 9.9E37 for an open thermocouple, or a reading out of range


class Scan(NamedTuple):
    began_s: float  # the loop's time, before which none of it was measured
    readings: dict[int, float]  # by channel, unscaled; NaN for an overload
    goes_on: bool = False  # in another part


class Meter(Protocol):
    name: str
    settings: MeterSettings
    warn: Callable[[str], None]

    @property
    def identity(self) -> str: ...

    def trace_with(self, tracer: Tracer) -> None: ...

    async def scan(self) -> Scan:
        """Wait for the next, connecting first if need be. After a DeviceError, call it again.

        The first is whole. Later ones may come in parts, as their channels are read.
        """

    async def close(self) -> None: ...
