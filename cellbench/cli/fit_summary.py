"""What `cellbench fit` prints."""

import math
from collections.abc import Iterator
from statistics import median

import numpy as np

from cellbench.models import CellModel, Fit


def summary(result: Fit) -> Iterator[str]:
    model = result.model
    yield f"Cell of {model.capacity_ah:g} Ah, worked from {model.empty_v:g} to {model.full_v:g} V"
    yield from _circuit(model)
    yield from _bulk_surface(model)
    yield from _polynomial(model)
    yield from _effects(model)
    yield from _cells(model)
    if network := model.network:
        yield (
            f"  RBF network of {len(network.widths)} units, tau {network.tau_s:g} s; "
            "the errors below are its free run's"
        )
    if covers := model.covers:
        degrees = covers.temperature_c
        yield (
            f"The data covers {100 * covers.soc[0]:.0f} to {100 * covers.soc[1]:.0f} % SoC and "
            f"{covers.current_a[0]:g} to {covers.current_a[1]:g} A"
            + (f", at {degrees[0]:g} to {degrees[1]:g} degC" if degrees else "")
        )
    for log, initial_soc, _, rmse_v in result.per_log:
        pack = f" across {log.series} cells" if log.series > 1 else ""
        start = round(100 * initial_soc, 1) + 0
        yield f"{log.source}: starts at {start:.1f} %, RMSE {1e3 * rmse_v:.1f} mV{pack}"


def _unit(model: CellModel) -> tuple[float, str]:
    """One unit for the whole circuit: a coin cell has ohms."""
    grids = [model.r0_ohm, *(pair.r_ohm for pair in model.pairs)]
    return (1.0, "ohm") if max(median(grid[-1]) for grid in grids) >= 1 else (1e3, "mohm")


def _plain(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _circuit(model: CellModel) -> Iterator[str]:
    elements = [(model.r0_ohm, "")]
    elements += [(pair.r_ohm, f", tau {_plain(median(pair.tau_s), 4)} s") for pair in model.pairs]
    per_ohm, unit = _unit(model)
    for number, (grid, tau) in enumerate(elements):
        if len(grid) == 1:
            low, typical, high = (_plain(per_ohm * pick(grid[0]), 4) for pick in (min, median, max))
            yield f"  R{number} {typical} {unit} ({low} to {high} over SoC){tau}"
        else:
            values = ", ".join(_plain(per_ohm * median(table), 3) for table in grid)
            degrees = ", ".join(f"{round(value)}" for value in model.temperature_c)
            yield f"  R{number} {values} {unit} at {degrees} degC{tau}"


def _bulk_surface(model: CellModel) -> Iterator[str]:
    if model.bulk_surface is None:
        return
    per_ohm, unit = _unit(model)
    headings = ("SoC, %", "Cb, F", "Cc, F", *(f"{name}, {unit}" for name in ("Re", "Rc", "Rt")))
    for degrees, *tables in zip(model.temperature_c, *model.bulk_surface, strict=True):
        where = f" at {round(degrees)} degC" if len(model.temperature_c) > 1 else ""
        yield f"  Bulk-surface circuit of one cell{where}:"
        yield "".join(f"{heading:>11}" for heading in headings)
        for soc, cb_f, cc_f, *r_ohm in zip(model.resistance_soc, *tables, strict=True):
            values = (cb_f, cc_f, *(per_ohm * value for value in r_ohm))
            yield f"{100 * soc:11.1f}" + "".join(f"{float(f'{x:.4g}'):11.9g}" for x in values)


def _polynomial(model: CellModel) -> Iterator[str]:
    if model.ocv_polynomial is None:
        return
    (low, high), rows = model.ocv_polynomial
    yield f"  OCV polynomial in V, for SoC {low:g} to {high:g}, highest power first:"
    if len(set(rows)) == 1:
        yield f"    {', '.join(map(str, rows[0]))}"
    else:
        for degrees, row in zip(model.temperature_c, rows, strict=True):
            yield f"    {round(degrees)} degC: {', '.join(map(str, row))}"


def _effects(model: CellModel) -> Iterator[str]:
    hysteresis = model.hysteresis
    half_gap = f" of {1e3 * median(hysteresis.voltage_v):.0f} mV either way" if hysteresis else ""
    efficiency = model.coulombic_efficiency
    found = {
        "temperature": len(model.temperature_c) > 1,
        "current": min([model.r0_tafel_v, *(pair.tafel_v for pair in model.pairs)]) < math.inf,
        "a lagging surface SoC": model.surface_lag is not None,
        f"hysteresis{half_gap}": hysteresis is not None,
        "coulombic efficiency" + (f" {efficiency:.4f}" if efficiency < 1 else ""): efficiency < 1,
    }
    for heading, wanted in (("Effects fitted", True), ("Effects left out", False)):
        if names := [name for name, is_in in found.items() if is_in == wanted]:
            yield f"  {heading}: {'; '.join(names)}"


def _cells(model: CellModel) -> Iterator[str]:
    for number, cell in enumerate(model.cells, start=1):
        yield (
            f"  Cell {number}: {cell.capacity_scale * model.capacity_ah:.4g} Ah, "
            f"resistance x{cell.resistance_scale:.3f}, "
            f"{100 * cell.full_soc:.1f} % when the pack is full"
        )
