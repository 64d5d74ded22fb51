"""What compiled kernels share. Importing this imports numba, so import it late."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from cellbench.logs import Floats
from cellbench.models.cell import CellModel

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk where any cache folder is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(_Function, numba.njit(error_model="numpy")(function))


class Tables(NamedTuple):
    """A model as arrays. A kernel takes them one by one, which numba dispatches fastest."""

    ocv: Floats  # rows: SoC, volts
    resistance: Floats  # rows: SoC, R0, then each pair's R
    tau_s: Floats
    soc_per_coulomb: Floats  # discharging, charging


def tables_of(model: CellModel) -> Tables:
    return Tables(
        np.array([model.ocv_soc, model.ocv_v], float),
        np.array([model.resistance_soc, model.r0_ohm, *(p.r_ohm for p in model.pairs)], float),
        np.array([pair.tau_s for pair in model.pairs], float),
        np.array([1, model.coulombic_efficiency]) / (3600 * model.capacity_ah),
    )


@kernel
def locate(table: Floats, row: int, x: float) -> tuple[int, float]:
    """Return the nearest segment of a rising row, and how far along it x lies."""
    low, high = 0, table.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if table[row, middle] <= x:
            low = middle
        else:
            high = middle
    return low, (x - table[row, low]) / (table[row, high] - table[row, low])


@kernel
def between(table: Floats, row: int, segment: int, share: float) -> float:
    return float(table[row, segment] + share * (table[row, segment + 1] - table[row, segment]))


@kernel
def ocv_at(ocv: Floats, soc: float) -> float:
    segment, share = locate(ocv, 0, soc)
    return between(ocv, 1, segment, share)


@kernel
def soc_under_load(ocv: Floats, resistance: Floats, voltage_v: float, current_a: float) -> float:
    """Read SoC off the OCV curve, taking each pair as half charged by the present current."""
    soc = 0.5
    for _ in range(3):
        segment, share = locate(resistance, 0, soc)
        share = min(max(share, 0.0), 1.0)
        r_ohm = 0.0
        for row in range(1, len(resistance)):
            r_ohm += between(resistance, row, segment, share) * (1.0 if row == 1 else 0.5)
        segment, share = locate(ocv, 1, voltage_v - r_ohm * current_a)
        soc = between(ocv, 0, segment, min(max(share, 0.0), 1.0))
    return soc
