"""Drive cycles: the built-in ones and users' tables, as shares of a peak over time."""

from cellbench.profiles.cycles.builtin import (
    builtin_cycles,
    builtin_name,
    describe_cycle,
    load_cycle,
)
from cellbench.profiles.cycles.cycle import Cycle
from cellbench.profiles.cycles.read import read_cycle
from cellbench.profiles.cycles.settings import CycleFile
from cellbench.profiles.cycles.vehicle import Vehicle

__all__ = [
    "Cycle",
    "CycleFile",
    "Vehicle",
    "builtin_cycles",
    "builtin_name",
    "describe_cycle",
    "load_cycle",
    "read_cycle",
]
