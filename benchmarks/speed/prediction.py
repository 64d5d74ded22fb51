"""`predict` on one cycle of FUDS, beside PyBaMM and thevenin."""

from collections.abc import Callable

import numpy as np
import pybamm
import thevenin

from benchmarks.speed import circuits
from benchmarks.speed.circuits import MODEL
from benchmarks.speed.figure import Figure, at_least, duration
from benchmarks.speed.timing import best_of
from cellbench import predict
from cellbench.logs import Floats
from cellbench.profiles.cycles import load_cycle

_INITIAL_SOC = 0.95
# A peer's current ramps from row to row, and ours steps.
_AGREE_WITHIN_MV = 1.0


def _in_pybamm(time_s: Floats, current_a: Floats) -> Callable[[], Floats]:
    values = circuits.pybamm_values(_INITIAL_SOC)
    values["Current function [A]"] = pybamm.Interpolant(time_s, -current_a, pybamm.t)
    simulation = pybamm.Simulation(circuits.pybamm_model(), parameter_values=values)
    return lambda: simulation.solve(time_s[[0, -1]], t_interp=time_s)["Voltage [V]"](time_s)


def _in_thevenin(time_s: Floats, current_a: Floats) -> Callable[[], Floats]:
    elements = circuits.ELEMENTS.items()
    simulation = thevenin.Simulation(
        {
            "num_RC_pairs": 2,
            "soc0": _INITIAL_SOC,
            "capacity": MODEL.capacity_ah,
            "ce": 1.0,
            "gamma": 0.0,
            "M_hyst": lambda soc: 0.0,
            "ocv": lambda soc: np.interp(soc, circuits.OCV_SOC, circuits.OCV_V),
            "isothermal": True,
            "T_inf": 298.15,
            **dict.fromkeys(["mass", "Cp", "h_therm", "A_therm"], 1.0),
            **{name: lambda soc, kelvin, value=value: value for name, value in elements},
        }
    )
    experiment, load_a = thevenin.Experiment(max_step=1.0), -current_a
    experiment.add_step("current_A", lambda now_s: np.interp(now_s, time_s, load_a), time_s)
    return lambda: simulation.run(experiment).vars["voltage_V"]


def figures() -> list[Figure]:
    shares = np.array(load_cycle("fuds").shares)
    current_a = np.append(0, 2 * MODEL.capacity_ah * shares)
    time_s = np.arange(len(current_a), dtype=float)
    log = circuits.log_of(time_s, current_a, np.full(len(time_s), np.nan))
    log = circuits.log_of(time_s, current_a, predict(log, MODEL, initial_soc=_INITIAL_SOC))
    ours_s, ours_v = best_of(50, lambda: predict(log, MODEL, initial_soc=_INITIAL_SOC))
    found = []
    for name, build in (("PyBaMM", _in_pybamm), ("thevenin", _in_thevenin)):
        peer_s, peer_v = best_of(3, build(time_s, current_a))
        apart_mv = circuits.rms_mv(peer_v - ours_v)
        if not apart_mv < _AGREE_WITHIN_MV:
            raise RuntimeError(f"{name} differs by {apart_mv:.2f} mV RMS")
        work = f"`predict` on FUDS, {len(time_s):,} rows"
        peer = f"{name}, {duration(peer_s)}, {apart_mv:.2f} mV apart"
        found.append(at_least(100, work, duration(ours_s), peer, peer_s / ours_s))
    return found
