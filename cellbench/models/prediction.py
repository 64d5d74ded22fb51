"""The voltage that a model gives for a log's current."""

import numpy as np

from cellbench.logs import Floats, Log
from cellbench.logs.plausibility import check_cell_voltage, check_charge
from cellbench.models.cell import CellModel


def check_log_suits(log: Log, model: CellModel) -> None:
    """Refuse a log that cannot be this cell's: a pack, milliamperes, the wrong sign."""
    check_cell_voltage(log, model.empty_v, model.full_v)
    check_charge(log, model.capacity_ah)


def predict(log: Log, model: CellModel, initial_soc: float) -> Floats:
    """Return the pack's voltage at each row, from the current alone and a rested start."""
    check_log_suits(log, model)
    return log.series * simulate(model, log.interval_s, log.current_a, initial_soc)


def simulate(model: CellModel, interval_s: Floats, current_a: Floats, initial_soc: float) -> Floats:
    """Return one cell's voltage at the end of each interval."""
    from cellbench.models.response import relax

    stored_a = np.where(current_a > 0, model.coulombic_efficiency * current_a, current_a)
    soc = initial_soc + np.cumsum(stored_a * interval_s) / (3600 * model.capacity_ah)
    voltage_v = open_circuit_v(model, soc)
    voltage_v += current_a * np.interp(soc, model.resistance_soc, model.r0_ohm)
    for tau_s, r_ohm in model.pairs:
        pair_v = current_a * np.interp(soc, model.resistance_soc, r_ohm)
        relax(pair_v, np.exp(-interval_s / tau_s))
        voltage_v += pair_v
    return voltage_v


def open_circuit_v(model: CellModel, soc: Floats) -> Floats:
    slopes = np.diff(model.ocv_v) / np.diff(model.ocv_soc)
    beyond = soc - np.clip(soc, model.ocv_soc[0], model.ocv_soc[-1])
    within_v = np.interp(soc, model.ocv_soc, model.ocv_v)
    return np.asarray(within_v + beyond * np.where(beyond < 0, slopes[0], slopes[-1]))
