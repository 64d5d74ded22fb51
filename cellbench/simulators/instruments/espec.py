"""An Espec controller with the text protocol. The chamber gives its settings their effect."""

import re
from typing import Any

from cellbench.simulators.instruments.chamber_controller import ChamberController
from cellbench.simulators.instruments.unwired import Unwired
from cellbench.simulators.settings import SimulatedChamberSettings

_SPAN_C = (-45.0, 160.0)
_LEFT_AT_C = 85.0  # the constant setpoint of the last user, unless it was left running
_PROGRAM_ABOVE_C = 5.0  # the room
_AFTER_QUERY_S, _AFTER_SETTING_S = 0.2, 0.5
_ALARM_NUMBERS = {"alarm": 1, "sensor": 7}
_FOUND = {"off": "OFF", "standby": "STANDBY", "constant": "CONSTANT", "program": "RUN"}
_TEMPERATURE = re.compile(r"([SHL])(-?\d+(?:\.\d+)?)")


class _RefusalError(Exception):
    pass


class Espec(ChamberController, Unwired):
    serial_number = "0"
    max_clients = 1
    latency_s = 0.05
    least_gap_s = _AFTER_QUERY_S

    def __init__(self, settings: SimulatedChamberSettings, air_c: float) -> None:
        Unwired.__init__(self)
        self.mode = _FOUND[settings.found]
        self.air_c = air_c
        self.setpoint_c = air_c if self.mode == "CONSTANT" else _LEFT_AT_C
        self.low_c, self.high_c = settings.limits_c or _SPAN_C
        self.setpoint_c = min(self.setpoint_c, self.high_c)
        self.is_protected = settings.remote_protect
        self._program_c = air_c + _PROGRAM_ABOVE_C
        self._humidity = settings.humidity

    @property
    def alarms(self) -> list[int]:
        raised = {"alarm": self.has_alarm, "sensor": self.has_input_error}
        return [number for name, number in _ALARM_NUMBERS.items() if raised[name]]

    def target_c(self, seconds: float) -> float | None:
        is_running = self.mode in ("CONSTANT", "RUN") and not self.alarms
        return self._active_c if is_running else None

    def settings_state(self) -> dict[str, Any]:
        return {"mode": self.mode}

    def restore(self, state: dict[str, Any], coils_c: float) -> None:
        self.mode = str(state["mode"])

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        *messages, rest = received.split(b"\r\n")
        return messages, rest

    def is_measurement(self, message: bytes) -> bool:
        return message.upper().startswith((b"TEMP?", b"MON?"))

    def is_level(self, message: bytes) -> bool:
        return False

    def execute(self, message: bytes) -> bytes:
        text = message.decode("latin-1")
        command, *parameters = text.upper().replace(" ", "").split(",")
        is_query = command.endswith("?")
        self.least_gap_s = _AFTER_QUERY_S if is_query else _AFTER_SETTING_S
        try:
            if is_query:
                reply = self._query(command)
            else:
                self._obey(command, "".join(parameters))
                reply = f"OK:{text}"
        except _RefusalError as refusal:
            reply = f"NA:{refusal}"
        return f"{reply}\r\n".encode("latin-1")

    @property
    def _active_c(self) -> float:
        return self._program_c if self.mode == "RUN" else self.setpoint_c

    def _query(self, command: str) -> str:
        humid = self._humidity is not None
        if command == "HUMI?" and not humid:
            raise _RefusalError("CONT NOT READY-1")
        temperatures_c = self.air_c, self._active_c, self.high_c, self.low_c
        replies = {
            "TYPE?": f"T,{'T,' * humid}S2,{_SPAN_C[1]:.1f}",
            "TEMP?": ",".join(f"{each:.1f}" for each in temperatures_c),
            "HUMI?": f"45,{self._humidity or 'OFF'},100,0",
            "MODE?": self.mode,
            "MON?": f"{self.air_c:.1f},{'45' * humid},{self.mode},{len(self.alarms)}",
            "ALARM?": ",".join(map(str, [len(self.alarms), *self.alarms])),
        }
        if command not in replies:
            raise _RefusalError("CMD ERR")
        return replies[command]

    def _obey(self, command: str, parameters: str) -> None:
        if command not in ("TEMP", "MODE", "POWER"):
            raise _RefusalError("CMD ERR")
        if self.is_protected:
            raise _RefusalError("PROTECT ON")
        if command == "TEMP":
            self._set_temperatures(parameters)
            return
        modes = {"ON": "CONSTANT", "OFF": "OFF"}
        if command == "MODE":
            modes = {each: each for each in ("OFF", "STANDBY", "CONSTANT")}
        if parameters not in modes:
            raise _RefusalError("PARA ERR")
        if modes[parameters] == "CONSTANT" and self.alarms:
            raise _RefusalError("CHB NOT READY")
        self.mode = modes[parameters]

    def _set_temperatures(self, parameters: str) -> None:
        if not parameters or _TEMPERATURE.sub("", parameters):
            raise _RefusalError("PARA ERR")
        values = {"S": self.setpoint_c, "H": self.high_c, "L": self.low_c}
        values |= {key: round(float(each), 1) for key, each in _TEMPERATURE.findall(parameters)}
        if not _SPAN_C[0] <= values["L"] <= values["S"] <= values["H"] <= _SPAN_C[1]:
            raise _RefusalError("DATA OUT OF RANGE")
        self.setpoint_c, self.high_c, self.low_c = values.values()
