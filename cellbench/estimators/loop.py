"""The one loop that feeds a method: a live step, a pack and a replay differ only in its sizes."""

import inspect
import logging
import math
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from cellbench.estimators.blocks.model_check import (
    TOO_HIGH,
    TOO_LOW,
    added_sigma,
    check_absurd,
    check_model,
)
from cellbench.estimators.method import SIGMA, SOC, Observation, State
from cellbench.logs import Floats
from cellbench.models.compiled import (
    Tables,
    inlined,
    kernel,
    of_cell,
    soc_gained,
    soc_under_load,
    temperature_index_at,
)

TIME, CURRENT, TEMPERATURE, VOLTAGES = range(4)  # columns of the rows; a voltage for each cell

SPARSE_S = 30.0  # past this, an interval far longer than those before it adds uncertainty
GAP_S = 300.0  # and past this, its current is not believed unless it is the same at both ends
FAR_LONGER = 20.0
MOST_SIGMA_SOC = 0.3
LOAD_MEMORY_S = 300.0
ABSURD_C = 200.0  # no cell carries this, so it is a sensor's code for a fault
DEAD_V = 0.1  # and so is a voltage under this, or else the lead is open

# What is remembered of the samples, and of each cell until it has had a voltage.
PACE = np.dtype(
    [
        (name, float)
        for name in (
            "time_s",
            "usual_interval_s",
            "current_a",
            "mean_square_a2",
            "unmeasured_s",
            "temperature_c",
            "has_rested",
        )
    ]
)
CELL = np.dtype(
    [(name, float) for name in ("capacity_scale", "resistance_scale", "soc", "is_started")]
)

Loop = Callable[[Tables, Any, Any, Any, Any, Any, Floats, Floats], None]


@inlined
def _keep_pace(pace: State, time_s: float, current_a: float) -> tuple[float, float, float]:
    """Return the interval, the current over a gap or else NaN, and the uncertainty in coulombs."""
    interval_s = 0.0
    if math.isfinite(time_s):
        interval_s = time_s - pace.time_s if time_s > pace.time_s else 0.0
        pace.time_s = time_s
    before_a, gap_a, sigma_c = pace.current_a, math.nan, 0.0
    if pace.has_rested:
        pace.has_rested = pace.current_a = 0.0
        return interval_s, 0.0, 0.0
    if not math.isfinite(current_a):
        # The error of a held current grows with the whole time, and not with its root.
        since_s = pace.unmeasured_s
        pace.unmeasured_s += interval_s
        sigma_c = math.sqrt(pace.mean_square_a2 * (pace.unmeasured_s**2 - since_s**2))
        return interval_s, before_a if pace.unmeasured_s < GAP_S else 0.0, sigma_c
    pace.current_a, pace.unmeasured_s = current_a, 0.0
    if interval_s > SPARSE_S and interval_s > FAR_LONGER * pace.usual_interval_s > 0:
        change_a = abs(current_a - before_a)
        sigma_c = interval_s * max(change_a, math.sqrt(pace.mean_square_a2))
        if interval_s > GAP_S and change_a > 0.02 * abs(current_a):
            gap_a = 0.0
    if interval_s > 0:
        pace.usual_interval_s += 0.5 * (interval_s - pace.usual_interval_s)
        share = interval_s / (interval_s + LOAD_MEMORY_S)
        pace.mean_square_a2 += share * (current_a**2 - pace.mean_square_a2)
    return interval_s, gap_a, sigma_c


def loop_of(
    start: Callable[..., None], step: Callable[..., None], widens: bool, stamp: int = 0
) -> Loop:
    """Return the loop as Python, for a method's two functions."""

    def loop(
        tables: Tables,
        tuning: Any,
        states: Any,
        cells: Any,
        paces: Any,
        checks: Any,
        rows: Floats,
        out: Floats,
    ) -> None:
        _ = stamp  # numba keys its cache by what a function closes over
        pace, check = paces[0], checks[0]
        least_v, most_v = 0.25 * tables.ocv_v[0, 0], 1.5 * tables.ocv_v[0, -1]
        most_a = ABSURD_C / (3600 * tables.soc_per_coulomb)
        for row in range(len(rows)):
            now_a = rows[row, CURRENT] if abs(rows[row, CURRENT]) < most_a else math.nan
            interval_s, gap_a, sigma_c = _keep_pace(pace, rows[row, TIME], now_a)
            if math.isfinite(rows[row, TEMPERATURE]):
                pace["temperature_c"] = rows[row, TEMPERATURE]
            temperature_index = temperature_index_at(tables, pace["temperature_c"])
            is_measured = math.isnan(gap_a)
            current_a = now_a if is_measured else gap_a
            for n in range(len(cells)):
                cell = cells[n]
                own = of_cell(tables, cell["capacity_scale"], cell["resistance_scale"])
                voltage_v = rows[row, VOLTAGES + n]
                is_first = not cell["is_started"]
                if not (is_measured and least_v < voltage_v < most_v):
                    if is_first and not n and is_measured and voltage_v > DEAD_V:
                        side = TOO_HIGH if voltage_v > least_v else TOO_LOW
                        check_absurd(check, side, interval_s, pace["time_s"], voltage_v)
                    voltage_v = math.nan
                if is_first:
                    cell["soc"] += soc_gained(own, interval_s, current_a)
                    if math.isnan(voltage_v):
                        out[row, n, :] = math.nan
                        out[row, n, SOC] = cell["soc"]
                        continue
                reading = Observation(
                    0.0 if is_first else interval_s,
                    current_a,
                    voltage_v if is_first or interval_s > 0 else math.nan,
                    temperature_index,
                    is_first,
                    is_measured,
                    min(sigma_c * own.soc_per_coulomb, MOST_SIGMA_SOC),
                )
                if is_first:
                    is_told = not math.isnan(cell["soc"])
                    if not is_told:
                        cell["soc"] = soc_under_load(own, voltage_v, current_a, temperature_index)
                    start(own, tuning, states[n], reading, cell["soc"], is_told)
                    cell["is_started"] = 1.0
                step(own, tuning, states[n], reading, out[row, n])
                cell["soc"] = out[row, n, SOC]
                if not n:
                    check_model(own, check, reading, pace["time_s"])
                sigma = added_sigma(check, cell["soc"])
                if widens and sigma > 0:
                    out[row, n, SIGMA] = math.hypot(out[row, n, SIGMA], sigma)

    return loop


@cache
def compiled_loop(start: Callable[..., None], step: Callable[..., None], widens: bool) -> Loop:
    loop = loop_of(inlined(start), inlined(step), widens, _stamp(step))
    # A cache file for each method, as two processes that add to one file can mix up its entries.
    loop.__qualname__ = step.__module__.rpartition(".")[2]
    return kernel(loop)


def ready(loop: Loop, *arguments: Any) -> Loop:
    """Compile for arguments of these types, and return the machine code, which does not check them.

    numba would take longer to find their types at each call than a sample takes.
    """
    with event.install_listener("numba:compile", _Notice()):
        entry: Loop = loop.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
    return entry


class _Notice(event.Listener):
    """Hears of a compilation, which a cached loop does not need."""

    is_given = False

    def on_start(self, event: event.Event) -> None:
        if not self.is_given:
            self.is_given = True
            logging.getLogger(__name__).info("Compiling an estimator, on its first use only.")

    def on_end(self, event: event.Event) -> None:
        pass


def _stamp(step: Callable[..., None]) -> int:
    """numba notices a change to this file alone, so sum up those that a method's kernels are in."""
    files, waiting = set(), [step, check_model]
    while waiting:
        function = waiting.pop()
        if (file := inspect.getfile(function)) not in files:
            files.add(file)
            named = function.__globals__.values()
            waiting += [value.py_func for value in named if hasattr(value, "py_func")]
    return zlib.crc32(b"".join(Path(file).read_bytes() for file in sorted(files)))
