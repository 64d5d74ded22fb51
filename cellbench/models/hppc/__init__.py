"""Results of a hybrid pulse power characterisation, from any log of one."""

from cellbench.models.hppc.energy import UsableEnergy, usable_energy
from cellbench.models.hppc.levels import Level, NoPulsesError, PulseTest, find_levels
from cellbench.models.hppc.power import Capability, Results, Sweep, analyse
from cellbench.models.hppc.pulses import Pulse

__all__ = [
    "Capability",
    "Level",
    "NoPulsesError",
    "Pulse",
    "PulseTest",
    "Results",
    "Sweep",
    "UsableEnergy",
    "analyse",
    "find_levels",
    "usable_energy",
]
