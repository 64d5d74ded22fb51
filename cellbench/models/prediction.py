"""The voltage that a model gives for a log's current."""

import numpy as np

from cellbench.logs import Floats, Log
from cellbench.logs.log import held
from cellbench.logs.plausibility import check_cell_voltage, check_charge
from cellbench.models.cell import CellModel
from cellbench.models.left_out import mean_current_a, with_left_out
from cellbench.options import option

_BEYOND_SOC = 0.15
_LARGE_AH, _SMALL_C, _MOVED_V = 100.0, 0.01, 0.05


def suited(model: CellModel, log: Log) -> CellModel:
    """Return the model in the size of the log's battery, where that is known, as a bench does.

    Refuse a log that cannot be this cell's: a pack, milliamperes, the wrong sign.
    """
    model = model.scaled(log.battery_value("capacity_ah") or model.capacity_ah)
    check_cell_voltage(log, model.empty_v, model.full_v)
    check_charge(log, model.capacity_ah)
    return model


def capacity_notes(log: Log) -> list[str]:
    """A capacity in mAh leaves too little flowing for the check of the model to judge by."""
    capacity_ah, peak_a = log.battery_value("capacity_ah") or 0.0, abs(log.current_a).max()
    cell_v = log.cell_voltage_v[log.voltage_v > 0]
    if capacity_ah < _LARGE_AH or peak_a > _SMALL_C * capacity_ah or not cell_v.size:
        return []
    if np.ptp(cell_v) < _MOVED_V:
        return []
    return [
        f"The current is never over {peak_a:.3g} A, which is very little for {capacity_ah:g} Ah. "
        f"If that is in mAh, give {option('capacity_ah')} in Ah."
    ]


def prediction_notes(log: Log, model: CellModel, initial_soc: float) -> list[str]:
    """Say where the log holds more charge than the model can give or take."""
    capacity_ah = log.battery_value("capacity_ah") or model.capacity_ah
    soc = initial_soc + np.cumsum(mean_current_a(log) * log.interval_s) / 3600 / capacity_ah
    farthest = soc[abs(soc - 0.5).argmax()]
    if not abs(farthest - 0.5) > 0.5 + _BEYOND_SOC:
        return capacity_notes(log)
    return [
        f"The count takes a battery of {capacity_ah:.4g} Ah to SoC {100 * farthest:.0f} %, where "
        f"the prediction means nothing. Check {option('initial_soc')} and {option('capacity_ah')}."
    ]


def predict(log: Log, model: CellModel, initial_soc: float) -> Floats:
    """Return the pack's voltage at each row, from current, temperature and a rested start."""
    model = suited(model, log)
    log, own = with_left_out(log, model)
    temperature_c = known_temperature_c(log)
    cell_v = predicted_v(model, log.interval_s, log.current_a, temperature_c, initial_soc)
    return log.series * cell_v[own]


def known_temperature_c(log: Log) -> Floats | None:
    """Return the temperature, held over rows that lack it. Those before the first stay NaN."""
    if log.temperature_c is None:
        return None
    is_seen = np.logical_or.accumulate(~np.isnan(log.temperature_c))
    return np.where(is_seen, held(log.temperature_c), np.nan) if is_seen[-1] else None


def predicted_v(
    model: CellModel,
    interval_s: Floats,
    current_a: Floats,
    temperature_c: Floats | None,
    initial_soc: float,
) -> Floats:
    """Return one cell's voltage by the model's network, or else by its circuit."""
    if model.network is None:
        return simulate(model, interval_s, current_a, temperature_c, initial_soc)
    from cellbench.models.network.compiled import response

    return response(model, model.network, interval_s, current_a, temperature_c, initial_soc)


def simulate(
    model: CellModel,
    interval_s: Floats,
    current_a: Floats,
    temperature_c: Floats | None,
    initial_soc: float,
) -> Floats:
    """Return the circuit's voltage at the end of each interval."""
    from cellbench.models.compiled import response, tables_of

    return response(tables_of(model), interval_s, current_a, temperature_c, initial_soc)
