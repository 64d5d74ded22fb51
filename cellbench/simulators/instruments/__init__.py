"""Simulated instruments, by the name of the driver that they answer to."""

from collections.abc import Callable

from cellbench.simulators.instruments.ea_psb import EaPsb
from cellbench.simulators.instruments.instrument import Instrument, Rig
from cellbench.simulators.instruments.rigol_dl3000 import RigolDl3000
from cellbench.simulators.instruments.rigol_dp800 import RigolDp800

FAMILIES: dict[str, Callable[[Rig], Instrument]] = {
    "ea-psb": EaPsb,
    "rigol-dl3000": RigolDl3000,
    "rigol-dp800": RigolDp800,
}
