"""Simulated instruments, by the name of the driver that they answer to."""

from collections.abc import Callable
from functools import partial

from cellbench.simulators.instruments.bk_8600 import ITECH, KEITHLEY, Bk8600
from cellbench.simulators.instruments.chroma_63200a import Chroma63200a
from cellbench.simulators.instruments.ea_psb import EaPsb
from cellbench.simulators.instruments.instrument import Instrument, Rig
from cellbench.simulators.instruments.itech_it6000c import ItechIt6000c
from cellbench.simulators.instruments.keithley_2450 import Keithley2450
from cellbench.simulators.instruments.keysight_e36300 import KeysightE36300
from cellbench.simulators.instruments.keysight_rp7900 import N7900, KeysightRp7900
from cellbench.simulators.instruments.korad_ka3005p import KoradKa3005p
from cellbench.simulators.instruments.rigol_dl3000 import RigolDl3000
from cellbench.simulators.instruments.rigol_dp800 import RigolDp800
from cellbench.simulators.instruments.siglent_sdl1000x import SiglentSdl1000x

FAMILIES: dict[str, Callable[[Rig], Instrument]] = {
    "rigol-dl3000": RigolDl3000,
    "siglent-sdl1000x": SiglentSdl1000x,
    "bk-8600": Bk8600,
    "itech-it8800": partial(Bk8600, brand=ITECH),
    "keithley-2380": partial(Bk8600, brand=KEITHLEY),
    "chroma-63200a": Chroma63200a,
    "rigol-dp800": RigolDp800,
    "keysight-e36300": KeysightE36300,
    "korad-ka3005p": KoradKa3005p,
    "ea-psb": EaPsb,
    "itech-it6000c": ItechIt6000c,
    "keysight-rp7900": KeysightRp7900,
    "keysight-n7900": partial(KeysightRp7900, ratings=N7900),
    "keithley-2450": Keithley2450,
    "keithley-2460": partial(Keithley2450, default_model="2460"),
}
