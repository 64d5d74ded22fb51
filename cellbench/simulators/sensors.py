"""The sensors that are wired to one meter, and their faults."""

from typing import NamedTuple

import numpy as np

from cellbench.simulators.circuit import Circuit
from cellbench.simulators.faults import Fault
from cellbench.simulators.settings import SensorSpec

_NOISE_K = 0.01
_NOISE_V = 2e-6  # and as many parts of the reading
_TEMPERATURES = ("temperature", "ambient")


class Signal(NamedTuple):
    value: float  # a thermocouple's in degC, and any other's as its meter should read it
    thermocouple: str = ""


class Sensors:
    """The temperature sensors lie on the cells in turn. An `other` one rises with the SoC."""

    def __init__(
        self, specs: dict[int, SensorSpec], circuit: Circuit, rng: np.random.Generator
    ) -> None:
        self.specs = specs
        self.slow_scan_s = 0.0
        self._circuit = circuit
        self._rng = rng
        self._thermometers = [n for n, each in specs.items() if each.measures == "temperature"]
        self._faults: dict[str, dict[int, Fault]] = {}
        self._stuck: dict[int, Signal | None] = {}

    def set_faults(self, kind: str, faults: list[Fault]) -> None:
        if kind == "slow_scan":
            self.slow_scan_s = faults[-1].number if faults else 0.0
            return
        wanted = ("current", "voltage") if kind.startswith("wrong") else _TEMPERATURES
        usual = next((n for m in wanted for n, s in self.specs.items() if s.measures == m), None)
        self._faults[kind] = {f.channel or usual or min(self.specs): f for f in faults}
        if kind == "stuck_sensor":
            self._stuck = {number: self.signal(number) for number in self._faults[kind]}

    def signal(self, number: int) -> Signal | None:
        """None for an open circuit."""
        faults = {kind: each[number] for kind, each in self._faults.items() if number in each}
        if number not in self.specs or "open_thermocouple" in faults:
            return None
        if number in self._stuck:
            return self._stuck[number]
        spec, noise = self.specs[number], float(self._rng.standard_normal())
        is_thermocouple = len(spec.type) == 1
        if spec.measures == "other":
            value = 25.0 if is_thermocouple else 1.0 + self._circuit.battery.soc
        else:
            noise_k = _NOISE_K * noise if spec.measures in _TEMPERATURES else 0.0
            value = (self._truth(number, spec) + noise_k - spec.offset) / spec.gain
        value += _NOISE_V * noise * (1 + abs(value))
        value *= faults["wrong_scale"].number if "wrong_scale" in faults else 1.0
        value *= -1 if "wrong_sign" in faults else 1
        return Signal(value, spec.type if is_thermocouple else "")

    def _truth(self, number: int, spec: SensorSpec) -> float:
        battery = self._circuit.battery
        if spec.measures == "temperature":
            index = self._thermometers.index(number) % len(battery.cells)
            return battery.cells[index].temperature_c
        if spec.measures == "cell_voltage":
            return battery.cell_voltages_v[(spec.cell or 1) - 1]
        if spec.measures == "ambient":
            return battery.ambient_c
        return battery.current_a if spec.measures == "current" else battery.voltage_v
