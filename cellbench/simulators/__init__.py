"""The far side of the wires: battery, instruments, BMS, faults and virtual time."""

from cellbench.simulators.bench import SimulatedBench
from cellbench.simulators.faults import Fault
from cellbench.simulators.settings import (
    CanSwitcherSpec,
    InstrumentSpec,
    ScpiSwitcherSpec,
    SettingError,
    SimulationSettings,
)
from cellbench.simulators.virtual_time import DeadlockError, run_virtual

__all__ = [
    "CanSwitcherSpec",
    "DeadlockError",
    "Fault",
    "InstrumentSpec",
    "ScpiSwitcherSpec",
    "SettingError",
    "SimulatedBench",
    "SimulationSettings",
    "run_virtual",
]
