"""What can be made to go wrong: the entries of `simulation.faults`."""

from typing import Literal, NamedTuple, Self, get_args

from pydantic import Field, field_validator, model_validator

from cellbench.dbc import FAULT_FLAGS
from cellbench.errors import suggest
from cellbench.yamlfile import Section

_Meter = Literal["meter", "meter2", "meter3", "meter4", "meter5", "meter6", "meter7", "meter8"]
Device = Literal[
    "battery", "bms", "load", "supply", "source", "switcher", "chamber", _Meter, "computer"
]

_LONGEST_TEXT = 80


class Number(NamedTuple):
    meaning: str
    lowest: float
    highest: float


class Text(NamedTuple):
    """One of the choices, or any text if there are none."""

    meaning: str
    choices: tuple[str, ...] = ()


class Kind(NamedTuple):
    devices: tuple[Device, ...]
    value: Number | Text | None = None
    default: float | str | None = None
    lasts: bool = True
    spoils_messages: bool = False


_INSTRUMENTS: tuple[Device, ...] = ("load", "supply", "source")
_METERS: tuple[Device, ...] = get_args(_Meter)
_LINKED: tuple[Device, ...] = (*_INSTRUMENTS, "switcher", "chamber", *_METERS)
_MEASURING: tuple[Device, ...] = (*_INSTRUMENTS, "chamber", *_METERS)
_TEMPERATURE = Number("a temperature in degC", -60, 150)
_CURRENT = Number("a current in A, positive when charging", -1e5, 1e5)
_LIMIT = Number("a current in A", 0, 1e5)
_DELAY = Number("a delay in s", 0, 3600)

CHANNEL_KINDS = ("open_thermocouple", "stuck_sensor", "wrong_scale", "wrong_sign")
KINDS: dict[str, Kind] = {
    "temperature": Kind(("battery",), _TEMPERATURE),
    "cell_voltage": Kind(("battery",), Number("a cell's voltage in V", 0, 6)),
    "outside_current": Kind(("battery",), _CURRENT),
    "internal_short": Kind(("battery",), Number("a resistance in ohms", 0.01, 1e9)),
    "silent": Kind(("bms", *_METERS)),
    "partly_silent": Kind(("bms",)),
    "flag": Kind(("bms",), Text("a flag", FAULT_FLAGS), "internal"),
    "wrong_sign": Kind(("bms", *_METERS)),
    "wrong_scale": Kind(("bms", *_METERS), Number("a factor", 0, 1e6), 10.0),
    "frozen": Kind(("bms",)),
    "frozen_values": Kind(("bms",), Text("which values", ("all", "cells")), "all"),
    "stuck_sensor": Kind(("bms", *_METERS)),
    "bad_crc": Kind(("bms",)),
    "bad_sample": Kind(("bms", *_INSTRUMENTS), Number("a reading", -1e5, 1e5), 0.0, lasts=False),
    "contactor_open": Kind(("bms",)),
    "contactor_welded": Kind(("bms",)),
    "charge_limit": Kind(("bms",), _LIMIT, 0.0),
    "discharge_limit": Kind(("bms",), _LIMIT, 0.0),
    "open_lead": Kind(_INSTRUMENTS),
    "shorted": Kind(_INSTRUMENTS, _CURRENT, -2.0),
    "shorted_unmetered": Kind(_INSTRUMENTS, _CURRENT, -2.0),
    "stuck_relay": Kind(("load", "supply"), Text("a position", ("open", "closed"))),
    "panel_on": Kind(_INSTRUMENTS, _CURRENT, lasts=False),
    "panel_off": Kind(_INSTRUMENTS, lasts=False),
    "mains_dip": Kind((*_INSTRUMENTS, *_METERS)),
    "open_thermocouple": Kind(_METERS),
    "slow_scan": Kind(_METERS, Number("a time in s", 0, 3600), 3.0),
    "alarm": Kind(("chamber",)),
    "sensor_error": Kind(("chamber",)),
    "stuck_temperature": Kind(("chamber",)),
    "panel_setpoint": Kind(("chamber",), _TEMPERATURE, lasts=False),
    "stall": Kind(("computer",), Number("a time in s", 0.01, 1e5), 3.0, lasts=False),
    "drop": Kind((*_LINKED, "bms"), lasts=False),
    "unplugged": Kind((*_LINKED, "bms")),
    "other_unit": Kind(_INSTRUMENTS),
    "deaf": Kind(_LINKED, spoils_messages=True),
    "mute": Kind(_LINKED, spoils_messages=True),
    "lost_command": Kind(_LINKED, spoils_messages=True),
    "clamped_level": Kind(_INSTRUMENTS, _LIMIT, spoils_messages=True),
    "late_reply": Kind(_MEASURING, _DELAY, 3.0, spoils_messages=True),
    "stalled_reply": Kind(_MEASURING, _DELAY, 3.0, spoils_messages=True),
    "invalid_reading": Kind(_MEASURING, Text("the reply"), "9.9E37", spoils_messages=True),
}


class Fault(Section):
    device: Device
    kind: str
    value: float | str | None = None
    quantity: Literal["voltage", "current", "cell_voltage", "temperature", "soc"] | None = None
    cell: int | None = Field(None, ge=1)
    sensor: int | None = Field(None, ge=1)
    channel: int | None = Field(None, ge=1)
    after: Literal["start", "power_on"] = "start"
    at_s: float = Field(0.0, ge=0, le=1e9)
    for_s: float | None = Field(None, gt=0, le=1e9)
    messages: int | None = Field(None, ge=1)
    every_s: float | None = Field(None, ge=0.05, le=1e9)

    @property
    def number(self) -> float:
        return float(self.text)

    @property
    def text(self) -> str:
        return str(KINDS[self.kind].default if self.value is None else self.value)

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        kind = kind.lower()
        if kind not in KINDS:
            remedy = suggest(kind, KINDS)
            raise ValueError(remedy if "?" in remedy else f"Choose from: {', '.join(KINDS)}.")
        return kind

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        name, kind = f"'{self.kind}'", KINDS[self.kind]
        if self.device not in kind.devices:
            devices = [each for each in kind.devices if each not in _METERS[1:]]
            raise ValueError(f"The device of {name} must be {' or '.join(devices)}.")
        takes = {
            "value": kind.value is not None,
            "cell": self.kind in ("cell_voltage", "internal_short")
            or (self.kind, self.value) == ("frozen_values", "cells")
            or self.quantity == "cell_voltage",
            "sensor": (self.device, self.kind) == ("bms", "stuck_sensor"),
            "channel": self.device in _METERS and self.kind in CHANNEL_KINDS,
            "quantity": self.kind == "bad_sample",
            "for_s": kind.lasts,
            "messages": kind.spoils_messages,
        }
        for key, is_taken in takes.items():
            if not is_taken and getattr(self, key) is not None:
                raise ValueError(f"Remove '{key}', which {name} does not take.")
        if self.device != "bms" and self.quantity not in (None, "voltage", "current"):
            raise ValueError("An instrument's 'quantity' must be voltage or current.")
        if self.every_s and kind.lasts and not (self.for_s or self.messages):
            raise ValueError("It must end before it can repeat: add 'for_s'.")
        if self.every_s and self.for_s and self.for_s >= self.every_s:
            raise ValueError("for_s must be shorter than every_s.")
        value = kind.default if self.value is None else self.value
        if kind.value and (wanted := _unmet(kind.value, value)):
            raise ValueError(f"The 'value' of {name} must be {kind.value.meaning}: {wanted}.")
        return self


def _unmet(rule: Number | Text, value: float | str | None) -> str | None:
    """Return what the rule asks for, unless the value meets it."""
    if isinstance(rule, Number):
        is_met = isinstance(value, float) and rule.lowest <= value <= rule.highest
        return None if is_met else f"a number from {rule.lowest:g} to {rule.highest:g}"
    if rule.choices:
        return None if value in rule.choices else " or ".join(rule.choices)
    return None if len(str(value)) <= _LONGEST_TEXT else f"at most {_LONGEST_TEXT} characters"
