"""What an export leaves out or approximates, and what that costs on a reference load."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats
from cellbench.models.cell import CellModel
from cellbench.models.export.reduction import circuit_of, linearised, reduced, with_lag_as_pair
from cellbench.models.prediction import predicted_v, simulate

# Multiples of the typical current, and for how many seconds at 1C.
_PULSES = [(-1.0, 40), (-2.0, 15), (1.0, 10), (-0.5, 35), (0.0, 20)]
_STEPS = [*_PULSES * 37, (0.0, 300), (0.5, 3000), (0.0, 300)]
_INITIAL_SOC = 1.0


class Loss(NamedTuple):
    what: str
    rms_v: float
    worst_v: float

    def __str__(self) -> str:
        return f"{self.what}: {1e3 * self.rms_v:.1f} mV RMS, {1e3 * self.worst_v:.1f} mV at worst"


class Load(NamedTuple):
    interval_s: Floats
    current_a: Floats
    temperature_c: Floats
    initial_soc: float


def reference_load(model: CellModel, temperature_c: float, typical_a: float) -> Load:
    """Pulses from full to 20 % SoC, then a charge to 62 %. A smaller current takes longer."""
    multiples, rows = zip(*_STEPS, strict=True)
    current_a = typical_a * np.repeat(multiples, rows)
    each_row = np.ones(len(current_a))
    interval_s = each_row * model.capacity_ah / typical_a
    return Load(interval_s, current_a, each_row * temperature_c, _INITIAL_SOC)


def circuit_losses(model: CellModel, temperature_c: float, typical_a: float) -> list[Loss]:
    """Return the loss of a tool that holds the whole Thevenin circuit."""
    if model.network is None:
        return []
    load = reference_load(model, temperature_c, typical_a)
    what = "The neural network is left out, and the circuit beside it is exported"
    return [_loss(what, model, load, simulate(model, *load))]


def table_losses(model: CellModel, tables: CellModel, typical_a: float) -> list[Loss]:
    """Return the loss of a coarser SoC grid, at the temperature where it is greatest."""
    loads = [reference_load(model, degrees, typical_a) for degrees in tables.temperature_c]
    what = f"The tables have {len(tables.ocv_soc)} even SoC points"
    losses = [_loss(what, circuit_of(model), load, simulate(tables, *load)) for load in loads]
    return [max(losses, key=lambda loss: loss.rms_v)]


def worst_ocv_error(model: CellModel, tables: CellModel) -> tuple[float, float]:
    """Return the SoC at which the tables' OCV is furthest off, and by how many volts.

    The reference load stays clear of the lower knee, where a coarse grid is often poorest.
    """
    errors = [
        (soc, abs(tables.circuit(soc, t, 0.0).ocv_v - model.circuit(soc, t, 0.0).ocv_v))
        for t in tables.temperature_c
        for soc in (0.0, *model.ocv_soc)
        if 0 <= soc <= 1
    ]
    return max(errors, key=lambda error: error[1])


def thevenin_losses(model: CellModel, temperature_c: float, typical_a: float) -> list[Loss]:
    """Return the losses of thevenin's `Simulation`: each by itself, then all together."""
    model = circuit_of(model)
    load = reference_load(model, temperature_c, typical_a)
    voltages_v = {}
    linear = linearised(model, typical_a)
    if linear != model:
        voltages_v[f"Resistances keep their value at {typical_a:.3g} A"] = simulate(linear, *load)
    if model.surface_lag:
        paired_v = simulate(with_lag_as_pair(model, typical_a), *load)
        voltages_v["The surface lag is one more RC pair"] = paired_v
    hysteresis_v = thevenin_hysteresis_v(model, load)
    if model.hysteresis:
        midway_v = simulate(replace(model, hysteresis=None), *load)
        voltages_v["Hysteresis is exponential, and starts at zero"] = midway_v + hysteresis_v
    if len(voltages_v) > 1:
        voltages_v["All together"] = simulate(reduced(model, typical_a), *load) + hysteresis_v
    return [_loss(what, model, load, voltage_v) for what, voltage_v in voltages_v.items()]


def thevenin_gamma(model: CellModel) -> float:
    """Return the rate at which an exponential swing encloses the same area as our straight one."""
    return 2 / model.hysteresis.width_soc if model.hysteresis else 0.0


def thevenin_hysteresis_v(model: CellModel, load: Load) -> Floats:
    """Return what thevenin's own law of hysteresis adds to the reduced model's voltage."""
    voltage_v = np.zeros(len(load.current_a))
    if model.hysteresis is None:
        return voltage_v
    stored = np.where(load.current_a > 0, model.coulombic_efficiency, 1.0)
    gained = stored * load.current_a * load.interval_s / (3600 * model.capacity_ah)
    soc = load.initial_soc + np.cumsum(gained)
    settled_v = np.sign(gained) * np.interp(soc, model.ocv_soc, model.hysteresis.voltage_v)
    now_v = 0.0
    for row, kept in enumerate(np.exp(-thevenin_gamma(model) * abs(gained))):
        now_v = voltage_v[row] = settled_v[row] + kept * (now_v - settled_v[row])
    return voltage_v


def _loss(what: str, model: CellModel, load: Load, voltage_v: Floats) -> Loss:
    """Compare where the model is within its voltage limits, as no test goes beyond them."""
    true_v = predicted_v(model, *load)
    is_allowed = (true_v >= model.empty_v) & (true_v <= model.full_v)
    error_v = (voltage_v - true_v)[is_allowed] if is_allowed.any() else voltage_v - true_v
    return Loss(what, math.sqrt(np.mean(error_v**2)), float(abs(error_v).max()))
