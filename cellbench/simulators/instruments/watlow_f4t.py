"""A Watlow F4T controller. It only keeps its settings; the chamber gives them their effect."""

import math
from typing import Any

from cellbench.simulators.instruments.chamber_controller import ChamberController
from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError, parse_number, parse_switch
from cellbench.simulators.instruments.scpi_table import (
    OFF_ON,
    Command,
    Request,
    Table,
    choice,
    reading,
    routed,
    undefined,
)
from cellbench.simulators.instruments.unwired import UnwiredDevice
from cellbench.simulators.settings import ChamberSpec, SimulatedChamberSettings

_EVENT_OUTPUTS = range(1, 9)
_RAMP_ACTIONS = ("OFF", "STARTUP", "SETPOINT", "BOTH")
_SETPOINT_SPAN_C = (-70.0, 180.0)


class WatlowF4t(ChamberController, UnwiredDevice):
    identity_layout = '"Watlow Electric","F4T1L4EAA1H1AAA",{serial},"4.08"'
    serial_number = "10001"
    latency_s = 0.02
    least_gap_s = 0.05

    def __init__(self, spec: ChamberSpec, settings: SimulatedChamberSettings, air_c: float) -> None:
        self.air_c = self.setpoint_c = self.ramped_c = air_c
        self._has_error_query = settings.error_query
        self.unit = "F" if settings.fahrenheit else "C"
        self.ramp_action = "SETPOINT" if settings.ramp_c_per_min else "OFF"
        self._ramp_c_per_min = settings.ramp_c_per_min or math.inf
        self._needed_output = settings.needs_output or spec.enable_output
        self.events_on: set[int] = set()
        self._loop = spec.loop
        super().__init__()

    @property
    def is_ramping(self) -> bool:
        return self.ramp_action in ("SETPOINT", "BOTH")

    @property
    def active_c(self) -> float:
        """The setpoint that it controls to, and reads back."""
        return self.ramped_c if self.is_ramping else self.setpoint_c

    @property
    def most_c_per_min(self) -> float:
        return self._ramp_c_per_min if self.is_ramping else math.inf

    def target_c(self, seconds: float) -> float | None:
        left_c, ramp_c = self.setpoint_c - self.ramped_c, self.most_c_per_min * seconds / 60
        if abs(left_c) > ramp_c:
            self.ramped_c += math.copysign(ramp_c, left_c)
        else:
            self.ramped_c = self.setpoint_c
        is_enabled = self._needed_output is None or self._needed_output in self.events_on
        return self.setpoint_c if is_enabled and not self.has_alarm else None

    def settings_state(self) -> dict[str, Any]:
        return {"events_on": sorted(self.events_on)}

    def restore(self, state: dict[str, Any], coils_c: float) -> None:
        self.events_on, self.ramped_c = set(state["events_on"]), coils_c

    def commands(self) -> Table:
        ramp = choice(self, "ramp_action", {word: word for word in _RAMP_ACTIONS})
        of_the_loop = {
            "PVALUE": reading(lambda: self._shown(self.air_c)),
            "SPOINT": Command(self._set, reading(lambda: self._shown(self.active_c)).query),
            "RACTION": ramp._replace(query=undefined),
        }
        if self._has_error_query:
            of_the_loop["ERROR"] = reading(lambda: "ERROR" if self.has_input_error else "NONE")
        return {f"SOURCE:CLOOP{self._loop}:{name}": each for name, each in of_the_loop.items()} | {
            "UNIT:TEMPERATURE": choice(self, "unit", {"C": "C", "F": "F"}),
            "OUTPUT#:STATE": routed(self._event_output),
        }

    def reset(self) -> None:
        """No source shows `*RST` doing anything."""

    def is_measurement(self, message: bytes) -> bool:
        return b"PVALUE?" in message.upper()

    def _shown(self, temperature_c: float) -> str:
        return f"{temperature_c * 9 / 5 + 32 if self.unit == 'F' else temperature_c:.3f}"

    def _set(self, request: Request) -> None:
        value = parse_number(request.only())
        value_c = (value - 32) * 5 / 9 if self.unit == "F" else value
        if not _SETPOINT_SPAN_C[0] <= value_c <= _SETPOINT_SPAN_C[1]:
            raise ScpiError(Code.DATA_OUT_OF_RANGE)
        self.setpoint_c = value_c

    def _event_output(self, request: Request) -> tuple[Command, Request]:
        number = request.suffix or 0
        if number not in _EVENT_OUTPUTS:
            raise ScpiError(Code.HEADER_SUFFIX_OUT_OF_RANGE)

        def write(request: Request) -> None:
            (self.events_on.add if parse_switch(request.only()) else self.events_on.discard)(number)

        return Command(write, reading(lambda: OFF_ON[number in self.events_on]).query), request
