"""Simpler models that stand in for one with effects that another tool lacks."""

import math
from dataclasses import replace

import numpy as np

from cellbench.models.cell import CellModel, Grid, Pair
from cellbench.models.export.tables import merged, tabulated

_SLOPE_POINTS = np.linspace(0, 1, 51)
_LEAST_SPAN_SOC = 0.01


def circuit_of(model: CellModel) -> CellModel:
    """Return one cell's Thevenin circuit, without whatever else the model holds."""
    return CellModel(
        name=model.name,
        source=model.source,
        capacity_ah=model.capacity_ah,
        coulombic_efficiency=model.coulombic_efficiency,
        full_v=model.full_v,
        empty_v=model.empty_v,
        covers=model.covers,
        temperature_c=model.temperature_c,
        ocv_soc=model.ocv_soc,
        ocv_v=model.ocv_v,
        resistance_soc=model.resistance_soc,
        r0_ohm=model.r0_ohm,
        r0_tafel_v=model.r0_tafel_v,
        pairs=model.pairs,
        hysteresis=model.hysteresis,
        surface_lag=model.surface_lag,
    )


def reduced(model: CellModel, typical_a: float) -> CellModel:
    """Return a circuit of linear resistors and capacitors that suits currents near `typical_a`."""
    plain = with_lag_as_pair(linearised(circuit_of(model), typical_a), typical_a)
    plain = replace(plain, hysteresis=None)
    if plain == circuit_of(model):
        return plain
    remark = f"reduced to a linear circuit at {typical_a:.3g} A"
    return replace(plain, source="; ".join(filter(None, [model.source, remark])))


def linearised(model: CellModel, typical_a: float) -> CellModel:
    """Fix each resistance at its value under the typical current."""

    def under_load(grid: Grid, tafel_v: float) -> Grid:
        if math.isinf(tafel_v):
            return grid
        return tuple(
            tuple(tafel_v * math.asinh(r_ohm * typical_a / tafel_v) / typical_a for r_ohm in table)
            for table in grid
        )

    return replace(
        model,
        r0_ohm=under_load(model.r0_ohm, model.r0_tafel_v),
        r0_tafel_v=math.inf,
        pairs=tuple(Pair(pair.tau_s, under_load(pair.r_ohm, pair.tafel_v)) for pair in model.pairs),
    )


def with_lag_as_pair(model: CellModel, typical_a: float) -> CellModel:
    """Replace the surface's lag by an RC pair of resistance lead x OCV slope / capacity."""
    if model.surface_lag is None:
        return model
    points = merged(model.resistance_soc, _SLOPE_POINTS)
    soc_per_coulomb = 1 / (3600 * model.capacity_ah)

    def r_ohm(soc: float, temperature_c: float) -> float:
        # The slope is the mean one down to where the typical discharge takes the surface.
        lag_per_a = model.lead_s(temperature_c) * soc_per_coulomb
        span = max(lag_per_a * typical_a, _LEAST_SPAN_SOC)
        soc = min(max(soc, 0.0), 1.0)
        mean_v = model.circuit(soc, temperature_c, 0.0).ocv_v
        surface_v = model.circuit(soc, temperature_c, 0.0, lag_soc=-span).ocv_v
        return max(lag_per_a * (mean_v - surface_v) / span, 1e-12)

    lag_pair = Pair(
        (model.surface_lag.tau_s,) * len(points),
        tuple(tuple(r_ohm(soc, t) for soc in points) for t in model.temperature_c),
    )
    finer = tabulated(model, points)
    return replace(
        model,
        resistance_soc=points,
        r0_ohm=finer.r0_ohm,
        pairs=(*finer.pairs, lag_pair),
        surface_lag=None,
    )
