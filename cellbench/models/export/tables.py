"""A model as lookup tables on one grid of SoC and temperature."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats, write_columns
from cellbench.logs.log import Words
from cellbench.models.cell import ROOM_C, CellModel, Grid, Table

_SOC_DECIMALS = 7  # as many as a CSV file keeps
_COVERS_SOC, _COVERS_K = 0.005, 1.0  # `covers` is rounded, and a chamber is no more exact


def merged(*axes: Iterable[float]) -> Table:
    return tuple(sorted({round(float(soc), _SOC_DECIMALS) for axis in axes for soc in axis}))


def tabulated(
    model: CellModel, soc: Iterable[float] = (), temperature_c: Sequence[float] = ()
) -> CellModel:
    """Return the model with every table on one grid, by default that of all its own points."""
    points = merged(soc) or merged(model.ocv_soc, model.resistance_soc)
    degrees = tuple(sorted(set(temperature_c))) or model.temperature_c
    circuits = [[model.circuit(z, t, 0.0) for z in points] for t in degrees]
    pairs = tuple(
        pair._replace(
            tau_s=tuple(at.pairs[j][1] for at in circuits[0]),
            r_ohm=tuple(tuple(at.pairs[j][0] for at in row) for row in circuits),
        )
        for j, pair in enumerate(model.pairs)
    )
    hysteresis, lag = model.hysteresis, model.surface_lag
    if hysteresis:
        voltage_v = np.interp(points, model.ocv_soc, hysteresis.voltage_v)
        hysteresis = hysteresis._replace(voltage_v=tuple(voltage_v.tolist()))
    return replace(
        model,
        temperature_c=degrees,
        ocv_soc=points,
        ocv_v=tuple(tuple(at.ocv_v for at in row) for row in circuits),
        resistance_soc=points,
        r0_ohm=tuple(tuple(at.r0_ohm for at in row) for row in circuits),
        pairs=pairs,
        hysteresis=hysteresis,
        surface_lag=lag._replace(lead_s=tuple(map(model.lead_s, degrees))) if lag else None,
    )


def coverage_notes(model: CellModel) -> list[str]:
    """Say where the tables of a fitted model rest on no measurement."""
    if model.covers is None:
        return []
    (least, most), degrees = model.covers.soc, model.covers.temperature_c
    at = f", at {degrees[0]:g} to {degrees[1]:g} degC" if degrees else ""
    return [
        f"The model was fitted from {100 * least:z.0f} to {100 * most:.0f} % SoC{at}. "
        "Values beyond that are extrapolated."
    ]


def _is_extrapolated(model: CellModel) -> NDArray[np.bool_]:
    assert model.covers
    soc, degrees = np.array(model.ocv_soc), np.c_[list(model.temperature_c)]
    least, most = model.covers.soc
    coldest_c, warmest_c = model.covers.temperature_c or (ROOM_C, ROOM_C)
    is_beyond = (soc < least - _COVERS_SOC) | (soc > most + _COVERS_SOC)
    is_other = (degrees < coldest_c - _COVERS_K) | (degrees > warmest_c + _COVERS_K)
    return np.asarray(is_beyond | is_other)


def write_tables(model: CellModel, path: Path) -> None:
    """Write a row for each temperature and SoC of a `tabulated` model."""
    shape = len(model.temperature_c), len(model.ocv_soc)
    values: dict[str, float | Table | Grid | Floats] = {
        "Temperature / degC": np.c_[list(model.temperature_c)],
        "SoC / 1": model.ocv_soc,
        "OCV / V": model.ocv_v,
        "R0 / ohm": model.r0_ohm,
    }
    for number, pair in enumerate(model.pairs, 1):
        values |= {f"R{number} / ohm": pair.r_ohm, f"Tau{number} / s": pair.tau_s}
    for number, tafel_v in enumerate([model.r0_tafel_v, *(pair.tafel_v for pair in model.pairs)]):
        if math.isfinite(tafel_v):
            values[f"R{number} Tafel Voltage / V"] = tafel_v
    if model.hysteresis:
        values["Hysteresis / V"] = model.hysteresis.voltage_v
        values["Hysteresis Width / 1"] = model.hysteresis.width_soc
    if model.surface_lag:
        values["Surface Lead / s"] = np.c_[list(model.surface_lag.lead_s)]
        values["Surface Tau / s"] = model.surface_lag.tau_s
    values |= {
        "Capacity / Ah": model.capacity_ah,
        "Coulombic Efficiency / 1": model.coulombic_efficiency,
        "Full Voltage / V": model.full_v,
        "Empty Voltage / V": model.empty_v,
    }
    columns: dict[str, Floats | Words] = {
        label: (np.zeros(shape) + value).ravel() for label, value in values.items()
    }
    is_first = np.arange(math.prod(shape)) == 0
    if model.covers:
        columns["Extrapolated / 1"] = _is_extrapolated(model).ravel().astype(float)
    for label, text in (("Model", model.name), ("Source", model.source)):
        printable = text.encode(errors="replace").decode()  # JSON can hold half a surrogate pair
        columns[label] = Words(["", printable], is_first.astype(np.int16))
    write_columns(path, columns)
