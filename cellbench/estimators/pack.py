"""What the cells' SoCs say of a series pack, which is empty or full as soon as one cell is."""

import math
from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log, labels

PACK_FIGURES = (labels.USABLE_SOC, labels.FIRST_EMPTY_CELL, labels.FIRST_FULL_CELL)


class Pack(NamedTuple):
    """A pack at one moment. Cells count from 1; one that has had no voltage yet has a NaN."""

    usable_soc: float
    first_empty: int
    first_full: int
    cell_socs: tuple[float, ...]


def pack_labels(cells: int) -> list[str]:
    return [*PACK_FIGURES, *map(labels.cell_soc, range(1, cells + 1))]


def pack_values(cell_socs: Floats, capacity_scales: Floats) -> Floats:
    """Return a row of `pack_labels` for each row of SoCs. Unknown cells are left out."""
    charge = cell_socs * capacity_scales
    left, room = np.fmin(charge, math.inf), np.fmin(capacity_scales - charge, math.inf)
    least_left = left.min(axis=1)
    window = least_left + room.min(axis=1)
    values = np.empty((len(cell_socs), 3 + len(capacity_scales)))
    # With one cell empty and another full there is no window, and nothing can be used.
    is_open = (window > 0) & (window < math.inf)
    values[:, 0] = np.divide(least_left, window, out=np.zeros_like(window), where=is_open)
    values[:, 1] = left.argmin(axis=1) + 1
    values[:, 2] = room.argmin(axis=1) + 1
    values[:, 3:] = cell_socs
    values[window == math.inf] = math.nan
    return values


def pack_of(values: list[float]) -> Pack | None:
    """Return one row of `pack_labels` by name, or None while no cell is known."""
    usable_soc, first_empty, first_full, *cell_socs = values
    if math.isnan(usable_soc):
        return None
    return Pack(usable_soc, int(first_empty), int(first_full), tuple(cell_socs))


def measured_cells(log: Log) -> int:
    """Return the cells in series if the log has the voltages of most of them, or else 0."""
    present = sum(labels.cell_voltage(n + 1) in log.columns for n in range(log.series))
    return log.series if log.series > 1 and 2 * present > log.series else 0
