"""Rigol DL3000, an electronic load."""

import math
from dataclasses import dataclass

from cellbench.simulators.instruments.instrument import Regulation, Rig, current_at_power_a
from cellbench.simulators.instruments.scpi import ScpiInstrument
from cellbench.simulators.instruments.scpi_table import (
    Command,
    Table,
    choice,
    number,
    reading,
    switch,
)

OVER_POWER, OVER_VOLTAGE, SHUT_DOWN = 1 << 3, 1 << 12, 1 << 13
# The two current ranges and the power.
_RATINGS = {"DL3021": ((4.0, 40.0), 200.0), "DL3031": ((6.0, 60.0), 350.0)}
_RATED_V = 150.0
_VOLTAGE_RANGES_V = (15.0, _RATED_V)
_RESISTANCE_SPAN_OHM = (0.08, 15_000.0)
_MODES = {"CURRent": "CC", "VOLTage": "CV", "POWer": "CP", "RESistance": "CR"}
_FUNCTIONS = {"FIXed": "FIX", "BATTery": "BATT", "BATTary": "BATT", "LIST": "LIST"}
_REPLY = "{:z.6f}"
_RESOLUTION = 0.0001


@dataclass
class Mode:
    """Each mode keeps its own level, range and limits."""

    level: float = 0.0
    range: float = 0.0
    limit_v: float = 0.0
    limit_a: float = 0.0


class RigolDl3000(ScpiInstrument):
    serial_number = "DL3D254300331"
    level_headers = ("[SOURce]:CURRent[:LEVel][:IMMediate]",)

    def __init__(self, rig: Rig) -> None:
        model = rig.model_from(["DL3021", "DL3021A", "DL3031", "DL3031A"], "DL3031A")
        self.identity_layout = f"RIGOL TECHNOLOGIES,{model},{{serial}},00.01.05.00.01"
        self.current_ranges_a, self.rated_w = _RATINGS[model.removesuffix("A")]
        self.modes = {name: Mode() for name in _MODES.values()}
        self.reset()
        # As another user may have left it.
        self.mode: Regulation = "CR"
        self.function = "LIST"
        self.von_v = 10.0
        super().__init__()

    def reset(self) -> None:
        self.on = self.senses_remotely = False
        self.mode, self.function = "CC", "FIX"
        self.von_v = self.stop_v = self.stop_s = 0.0
        self.stops_on_voltage = self.stops_on_time = False
        self.alarms = 0
        self._on_since_s: float | None = None
        for name, level, level_range in (
            ("CC", 0.0, self.current_ranges_a[0]),
            ("CV", 0.0, _VOLTAGE_RANGES_V[0]),
            ("CP", 0.0, self.rated_w),
            ("CR", 2.0, _RESISTANCE_SPAN_OHM[1]),
        ):
            mode = self.modes[name]
            mode.level, mode.range = level, level_range
            mode.limit_v, mode.limit_a = _RATED_V, self.current_ranges_a[1]

    def commands(self) -> Table:
        cc, cv, cp, cr = self.modes.values()
        table = {
            "[SOURce]:INPut[:STATe]": switch(self, "on").then(self._switched),
            "[SOURce]:FUNCtion": choice(self, "mode", _MODES),
            "[SOURce]:FUNCtion:MODE": choice(self, "function", _FUNCTIONS),
            "[SOURce]:SENSe": switch(self, "senses_remotely"),
            "[SOURce]:CURRent[:LEVel][:IMMediate]": _level(cc, "A"),
            "[SOURce]:VOLTage[:LEVel][:IMMediate]": _level(cv, "V"),
            "[SOURce]:POWer[:LEVel][:IMMediate]": _level(cp, "W"),
            "[SOURce]:RESistance[:LEVel][:IMMediate]": _level(cr, "", _RESISTANCE_SPAN_OHM[0]),
            "[SOURce]:CURRent:RANGe": _range(cc, self.current_ranges_a, "A"),
            "[SOURce]:VOLTage:RANGe": _range(cv, _VOLTAGE_RANGES_V, "V"),
            "[SOURce]:CURRent:VON": _up_to(self, "von_v", _RATED_V, "V"),
            "[SOURce]:BATTary:VSTop": _up_to(self, "stop_v", _RATED_V, "V"),
            "[SOURce]:BATTary:VENabstop": switch(self, "stops_on_voltage"),
            "[SOURce]:BATTary:TIMestop": _up_to(self, "stop_s", 999_999, "S"),
            "[SOURce]:BATTary:TENabstop": switch(self, "stops_on_time"),
            "MEASure:VOLTage[:DC]": reading(lambda: _show(self.wiring.voltage_v(self))),
            "MEASure:CURRent[:DC]": reading(lambda: _show(-self.current_a)),
            "MEASure:POWer[:DC]": reading(
                lambda: _show(-self.current_a * self.wiring.voltage_v(self))
            ),
            "STATus:QUEStionable:CONDition": reading(lambda: self.alarms),
        }
        for node, mode in (("CURRent", cc), ("VOLTage", cv), ("POWer", cp)):
            table[f"[SOURce]:{node}:VLIMt"] = _up_to(mode, "limit_v", _RATED_V, "V")
            table[f"[SOURce]:{node}:ILIMt"] = _up_to(mode, "limit_a", self.current_ranges_a[1], "A")
        return table

    def execute(self, message: bytes) -> bytes:
        reply = super().execute(message)
        self.deadline_s = math.inf
        if self._on_since_s is not None and self.function == "BATT" and self.stops_on_time:
            self.deadline_s = self._on_since_s + self.stop_s
        return reply

    def dial(self, current_a: float) -> None:
        self.mode, self.function, self.von_v = "CC", "FIX", 0.0
        self.modes["CC"].level, self.modes["CC"].range = abs(current_a), self.current_ranges_a[1]

    def expire(self) -> None:
        super().expire()
        self._stop()
        self.wiring.changed()

    def _switched(self) -> None:
        if not self.on:
            self._on_since_s = None
        elif self._on_since_s is None:
            self._on_since_s, self.alarms = self.message_s, 0

    def _stop(self, alarms: int = 0) -> None:
        self.on, self._on_since_s = False, None
        self.alarms |= alarms

    def _active_mode(self) -> Regulation:
        return "CC" if self.function == "BATT" else self.mode

    def regulate(self, emf_v: float, resistance_ohm: float) -> float:
        self.regulation = self._active_mode()
        mode = self.modes[self.regulation]
        if self.function == "LIST":  # an empty list
            drawn_a = 0.0
        elif self.regulation == "CC":
            drawn_a = mode.level
            # Below Von it stops, the battery recovers and it starts again: this is the average.
            if (at_von_a := (emf_v - self.von_v) / resistance_ohm) < drawn_a:
                drawn_a, self.regulation = at_von_a, "UR"
        elif self.regulation == "CV":
            drawn_a = (emf_v - mode.level) / resistance_ohm
        elif self.regulation == "CP":
            drawn_a = -current_at_power_a(-mode.level, emf_v, resistance_ohm)
        else:
            drawn_a = emf_v / (mode.level + resistance_ohm)
        if drawn_a > mode.limit_a:
            drawn_a, self.regulation = mode.limit_a, "CC"
        return -drawn_a if drawn_a > 0 else 0.0

    def protect(self, voltage_v: float) -> None:
        if voltage_v > self.modes[self._active_mode()].limit_v:
            self._stop(OVER_VOLTAGE | SHUT_DOWN)
        elif -self.current_a * voltage_v > self.rated_w + 1e-6:
            self._stop(OVER_POWER | SHUT_DOWN)
        elif self.function == "BATT" and self.stops_on_voltage and voltage_v < self.stop_v:
            self._stop()


def _show(value: float) -> str:
    return _REPLY.format(round(value / _RESOLUTION) * _RESOLUTION)


def _up_to(owner: object, name: str, highest: float, unit: str) -> Command:
    return number(owner, name, (0, highest), _REPLY, unit, clamps=True)


def _level(mode: Mode, unit: str, lowest: float = 0.0) -> Command:
    return number(mode, "level", lambda: (lowest, mode.range), _REPLY, unit, clamps=True)


def _range(mode: Mode, ranges: tuple[float, float], unit: str) -> Command:
    def select() -> None:
        mode.range = next(size for size in ranges if size >= mode.range)
        mode.level = min(mode.level, mode.range)

    return number(mode, "range", ranges, _REPLY, unit, clamps=True).then(select)
