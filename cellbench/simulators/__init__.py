"""The far side of the wires: battery, instruments, BMS and virtual time."""

from cellbench.simulators.bench import SimulatedBench
from cellbench.simulators.settings import InstrumentSpec, SimulationSettings
from cellbench.simulators.virtual_time import DeadlockError, run_virtual

__all__ = ["DeadlockError", "InstrumentSpec", "SimulatedBench", "SimulationSettings", "run_virtual"]
