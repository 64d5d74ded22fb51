"""The adapters that have been checked against the source of python-can 4.6."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import can


class AdapterError(Exception):
    """The adapter cannot do what `bms.bus` asks. `key` is the setting to blame, if one is."""

    def __init__(self, cause: str, remedy: str, key: str = "interface") -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.key = cause, remedy, key


class Adapter(NamedTuple):
    listen_only: Mapping[str, Any] | None = None  # python-can's arguments for it
    without_bitrate: str = ""  # what the adapter then does, if it is ours to set one
    bitrates: tuple[int, ...] = ()  # the only ones that work without bit timing
    needs_fd: bool = False  # CAN FD frames pass only with `fd: true`
    has_numbered_channels: bool = False


def _kbit(*rates: float) -> tuple[int, ...]:
    return tuple(round(1000 * rate) for rate in rates)


_ASSUMES = "assumes 500000 bit/s"
_KEEPS = "keeps whatever bit rate it was last given"
_PASSIVE = {"state": can.BusState.PASSIVE}

ADAPTERS = {
    "socketcan": Adapter(listen_only={}, needs_fd=True),
    "pcan": Adapter(
        _PASSIVE,
        _ASSUMES,
        # python-can opens it at 500 kbit/s for any other.
        _kbit(5, 10, 20, 33, 47, 50, 83, 95, 100, 125, 250, 500, 800, 1000),
        needs_fd=True,
    ),
    "kvaser": Adapter(
        {"driver_mode": False},
        _ASSUMES,
        _kbit(10, 50, 62, 83, 100, 125, 250, 500, 1000),
        needs_fd=True,
        has_numbered_channels=True,
    ),
    "vector": Adapter({"listen_only": True}, _KEEPS, needs_fd=True),
    "slcan": Adapter(
        {"listen_only": True}, _KEEPS, _kbit(10, 20, 50, 83.3, 100, 125, 250, 500, 750, 1000)
    ),
    "gs_usb": Adapter(without_bitrate=_ASSUMES, needs_fd=True, has_numbered_channels=True),
    # Of these, only the settings that are given here have been checked.
    "virtual": Adapter(listen_only={}),
    "udp_multicast": Adapter(listen_only={}),  # it has no controller that could acknowledge
    "ixxat": Adapter(without_bitrate=_ASSUMES),
    "nixnet": Adapter({"listen_only": True}, _ASSUMES),
    "systec": Adapter(_PASSIVE, _ASSUMES),
}
