"""From `bms.bus` to python-can's arguments. Its adapters ignore what they do not understand."""

import re
from collections.abc import Mapping
from typing import Any

import can
from can.typechecking import BitTimingDict, BitTimingFdDict
from can.util import cast_from_string, load_config

from cellbench.drivers.can_adapters import socketcan
from cellbench.drivers.can_adapters.table import ADAPTERS, Adapter, AdapterError
from cellbench.errors import suggest

_NAMES = ("channel", "host", "app_name", "serial", "unique_hardware_id", "btr")  # "007" is not 7
_WORDS = {"yes": True, "on": True, "no": False, "off": False}
_USUAL_BITRATE = 500_000
_LEAST_BITRATE = 5000
_SAME_RATE = 0.015  # the presets for 33.3 and 47.6 kbit/s are called 33000 and 47000
_FD_CLOCK_HZ = 80_000_000
_FD_SAMPLE_POINT = 80.0
_KVASER_FD_BITRATES = (500_000, 1_000_000, 2_000_000, 4_000_000, 8_000_000)
_SLCAN_DATA_BITRATES = (2_000_000, 5_000_000)


class BusOptions:
    """It opens nothing, and needs no adapter's library.

    Raises AdapterError only where going on would disturb the bus, or leave out listen-only mode.
    """

    def __init__(self, config: Mapping[str, Any], has_fd_frames: bool = False) -> None:
        self.arguments = given = _converted(config)
        self._has_fd_frames = has_fd_frames
        self.interface: str = given["interface"]
        self._adapter = ADAPTERS.get(self.interface, Adapter())
        self.listen_only = _wants_listen_only(given)
        self._notes: list[str] = []
        if timing := self._usable_timing():
            given["timing"] = timing
        self.is_fd = _switch(given, "fd") or isinstance(timing, can.BitTimingFd)
        self._has_timing = bool(
            (timing and self.interface != "gs_usb")  # which ignores it
            or (self.interface == "slcan" and given.get("btr"))
            or (self.interface == "pcan" and self.is_fd and given.get("nom_brp"))
        )
        if self.listen_only:
            self._ask_for_listen_only()
        if self._adapter.without_bitrate:
            self._check_bitrates()

    def warnings(self) -> list[str]:
        given, warnings = self.arguments, self._notes.copy()
        if (habit := self._adapter.without_bitrate) and not self._has_timing:
            if self.is_fd and self.interface != "slcan":
                habit = f"assumes {_USUAL_BITRATE} bit/s"
            if not given.get("bitrate"):
                harm = "it hears nothing" if self.listen_only else "it disturbs the bus"
                warnings.append(
                    f"'bms.bus' has no 'bitrate', so the {self.interface} adapter {habit}. If "
                    f"the BMS uses another, {harm}"
                )
            if self.is_fd and not given.get("data_bitrate"):
                warnings.append(
                    "'bms.bus' has no 'data_bitrate', so CAN FD frames that switch their bit "
                    "rate may not be understood"
                )
        if self._adapter.needs_fd and not self.is_fd:
            if self._has_fd_frames:
                warnings.append("'bms' uses CAN FD frames, but 'bms.bus' lacks 'fd: true'")
            elif given.get("data_bitrate"):
                warnings.append("'data_bitrate' in 'bms.bus' has no effect without 'fd: true'")
        if self.interface == "socketcan":
            warnings += socketcan.mismatches(given, self.listen_only)
        return warnings

    def _usable_timing(self) -> Any:
        try:
            return _timing(self.arguments)
        except AdapterError as error:
            if self._adapter.without_bitrate and not self.arguments.get("bitrate"):
                raise
            self.arguments.pop("timing", None)
            self._notes.append(f"in 'bms.bus', {error.cause}")
            return None

    def _ask_for_listen_only(self) -> None:
        if self._adapter.listen_only is None:
            way = "On Linux, use it through socketcan. Or" if self.interface == "gs_usb" else "Or"
            raise AdapterError(
                f"listen-only mode cannot be set through python-can's {self.interface} interface",
                f"Use an adapter that has it. {way} remove the setting: at the right bit rate, "
                "the adapter then only acknowledges frames.",
                "listen_only",
            )
        self.arguments |= self._adapter.listen_only

    def _check_bitrates(self) -> None:
        given, name = self.arguments, self.interface
        for key in ("bitrate", "data_bitrate"):
            if written := given.pop(key, None):
                given[key] = _bitrate(key, written)
                if isinstance(written, int | float) and written < _LEAST_BITRATE:
                    self._notes.append(f"'{key}' in 'bms.bus' is taken as {given[key]} bit/s")
        if name == "slcan" and given.get("data_bitrate") not in (None, *_SLCAN_DATA_BITRATES):
            self._without_fd("has CAN FD only with a data_bitrate of 2000000 or 5000000")
        elif name == "gs_usb" and self.is_fd:
            self._without_fd("has CAN FD only through socketcan, on Linux")
        if self._has_timing or (name == "kvaser" and given.get("tseg1")):
            return
        rate, data_rate = given.get("bitrate"), given.get("data_bitrate")
        if rate and (name == "slcan" or not self.is_fd):
            given["bitrate"] = rate = self._preset(rate)
        if name == "slcan" and data_rate:
            self.is_fd = True
        rate = rate or _USUAL_BITRATE
        data_rate = data_rate or rate
        # These take FD bit rates only as bit timing.
        if self.is_fd and (
            name == "pcan"
            or (name == "slcan" and given.get("data_bitrate"))
            or (name == "kvaser" and not {rate, data_rate} <= {*_KVASER_FD_BITRATES})
        ):
            given["timing"] = _fd_timing(rate, data_rate)

    def _without_fd(self, why: str) -> None:
        """That does no harm on a bus with no CAN FD frames."""
        cause = f"the {self.interface} adapter {why}"
        if self._has_fd_frames and not self.listen_only:
            remedy = "It would destroy the CAN FD frames that 'bms' uses. Use another adapter."
            raise AdapterError(cause, remedy, "fd" if self.is_fd else "data_bitrate")
        self._notes.append(f"{cause}, so it runs without, and would disturb any CAN FD frames")
        self.arguments.pop("data_bitrate", None)
        self.is_fd = False

    def _preset(self, rate: int) -> int:
        """With no such preset, an adapter would fail to open, or join the bus at another rate."""
        rates = self._adapter.bitrates or (rate,)
        if near := [each for each in rates if abs(each / rate - 1) < _SAME_RATE]:
            return near[0]
        cause = f"the {self.interface} adapter has no bitrate of {rate}"
        remedy = f"Choose one of {', '.join(map(str, rates))}, or give the bit timing."
        raise AdapterError(cause, remedy, "bitrate")


def _bitrate(key: str, written: object) -> int:
    """In bit/s, also from "250k", "1 Mbit/s", or a number so small that it is in kbit/s."""
    found = re.fullmatch(r"(\d+\.?\d*) *([km]?)(?:bit/s|bit|bps)?", str(written).lower(), re.ASCII)
    if found:
        rate = float(found[1]) * {"": 1, "k": 1e3, "m": 1e6}[found[2]]
        rate *= 1000 if rate < _LEAST_BITRATE and not isinstance(written, str) else 1
        if _LEAST_BITRATE <= rate <= 20e6:
            return round(rate)
    remedy = "Give it in bit/s, such as 250000."
    raise AdapterError(f"{key} {written!r} is not a CAN bit rate", remedy, key)


def _converted(config: Mapping[str, Any]) -> dict[str, Any]:
    """python-can converts values only where it also reads its own files and the environment."""
    given = dict(config)
    if not given.pop("ignore_config", True):
        try:
            given = dict(load_config(config=given, context=given.pop("config_context", None)))
        except (can.CanError, TypeError, ValueError) as error:
            raise AdapterError(f"python-can refuses 'bms.bus': {error}", "Correct it.") from None
    interface = given.setdefault("interface", given.pop("bustype", None))
    if not isinstance(interface, str) or interface not in can.VALID_INTERFACES:
        cause = f"unknown CAN interface {interface!r}" if interface else "the bus has no interface"
        raise AdapterError(cause, suggest(str(interface), sorted(can.VALID_INTERFACES)))
    numbers = {"channel"} if ADAPTERS.get(interface, Adapter()).has_numbered_channels else set()
    numbers |= {"serial"} if interface == "vector" else set()
    for key, value in given.items():
        if isinstance(value, str) and (key in numbers or key not in _NAMES):
            given[key] = cast_from_string(value)
    is_named_otherwise = given.keys() & {"index", "bus", "address"}
    if "channel" in numbers and not (is_named_otherwise or isinstance(given.get("channel"), int)):
        cause = f"a {interface} adapter's channel is a number"
        raise AdapterError(cause, "Write 'channel: 0' for the first.", "channel")
    if isinstance(state := given.get("state"), str):
        if state.upper() not in ("ACTIVE", "PASSIVE"):
            remedy = "Remove it. For listen-only mode, write 'listen_only: true'."
            raise AdapterError(f"unknown state {state!r}", remedy, "state")
        given["state"] = can.BusState[state.upper()]
    return given | {"ignore_config": True}


def _switch(given: dict[str, Any], key: str, default: bool = False) -> bool:
    """To python-can, any text is true: "no", and "silent" for a `driver_mode` that sends."""
    if isinstance(value := given.get(key), str):
        given[key] = value = _WORDS.get(value.lower(), value)
    if value not in (None, True, False):
        raise AdapterError(f"{key} is {value!r}", "Write true or false.", key)
    return default if value is None else bool(value)


def _wants_listen_only(given: dict[str, Any]) -> bool:
    """Each adapter's own way to ask counts on all of them."""
    return (
        _switch(given, "listen_only")
        or given.get("state") is can.BusState.PASSIVE
        or not _switch(given, "driver_mode", default=True)
    )


def _timing(given: Mapping[str, Any]) -> Any:
    """A complete set of python-can's bit timing keys, in the bus's section or under `timing`."""
    nested = given.get("timing")
    if isinstance(nested, can.BitTiming | can.BitTimingFd):
        return nested
    values = nested if isinstance(nested, dict) else given
    for kind, keys in ((can.BitTimingFd, BitTimingFdDict), (can.BitTiming, BitTimingDict)):
        if keys.__required_keys__ <= values.keys():
            try:
                return kind(**{key: int(values[key]) for key in keys.__required_keys__})  # type: ignore[arg-type]
            except (TypeError, ValueError) as error:
                cause = f"the bit timing is not valid: {error}"
                raise AdapterError(cause, "Correct it, or give 'bitrate'.", "timing") from None
    if nested:
        remedy = "Give every key of python-can's BitTiming or BitTimingFd, or give 'bitrate'."
        raise AdapterError("the bit timing is incomplete", remedy, "timing")
    return None


def _fd_timing(rate: int, data_rate: int) -> can.BitTimingFd:
    try:
        return can.BitTimingFd.from_sample_point(
            _FD_CLOCK_HZ, rate, _FD_SAMPLE_POINT, data_rate, _FD_SAMPLE_POINT
        )
    except ValueError:
        cause = f"no CAN FD bit timing gives {rate} and {data_rate} bit/s"
        raise AdapterError(cause, "Check both, or give the bit timing.", "data_bitrate") from None
