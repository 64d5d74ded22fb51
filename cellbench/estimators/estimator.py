"""One interface to every method, for a live step and for a replay."""

import math
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from cellbench.errors import InputError, suggest
from cellbench.estimators.method import CURRENT, INTERVAL, SIGMA, SOC, TEMPERATURE, VOLTAGE, Method
from cellbench.logs import Floats, Log
from cellbench.models import CellModel, check_log_suits

_MODULES = {"default": "ekf", "coulomb": "coulomb", "ekf": "ekf"}


class Estimate(NamedTuple):
    """The SoC is NaN until a voltage has been seen, unless an initial SoC was given."""

    soc: float
    sigma: float | None


class Estimates(NamedTuple):
    soc: Floats
    sigma: Floats | None


class Estimator:
    """A sample's current is taken to have flowed since the sample before."""

    def __init__(self, name: str, method: Method, model: CellModel, initial_soc: float) -> None:
        from cellbench.models.compiled import tables_of

        self.has_sigma = method.has_sigma
        self._name = name
        self._advance = method.advance
        self._tables = tables_of(model)
        self._state = method.new_state(len(model.pairs), initial_soc)
        self._time_s = math.inf  # so that the first interval is zero
        self._current_a = 0.0
        self._row, self._out = np.zeros((1, 4)), np.zeros((1, 2))
        # Compile now, not on the first sample, when power may be on.
        self._advance(self._tables, self._state, self._row[:0], self._out[:0])

    def step(
        self, time_s: float, current_a: float, cell_voltage_v: float, temperature_c: float | None
    ) -> Estimate:
        """Take one sample. An unknown current or time is held; an unknown voltage is not used."""
        row, out = self._row, self._out
        row[0, INTERVAL] = 0.0
        if math.isfinite(time_s):
            row[0, INTERVAL] = max(time_s - self._time_s, 0.0)
            self._time_s = time_s
        if math.isfinite(current_a):
            self._current_a = current_a
        row[0, CURRENT] = self._current_a
        row[0, VOLTAGE] = cell_voltage_v
        row[0, TEMPERATURE] = math.nan if temperature_c is None else temperature_c
        self._advance(self._tables, self._state, row, out)
        return Estimate(out.item(SOC), out.item(SIGMA) if self.has_sigma else None)

    def replay(self, log: Log) -> Estimates:
        """Take every row of a log, just as `step` would."""
        rows = np.empty((len(log.time_s), 4))
        rows[:, INTERVAL] = np.maximum(np.diff(log.time_s, prepend=self._time_s), 0)
        rows[:, CURRENT] = log.current_a
        rows[:, VOLTAGE] = log.cell_voltage_v
        rows[:, TEMPERATURE] = math.nan if log.temperature_c is None else log.temperature_c
        out = np.empty((len(rows), 2))
        self._advance(self._tables, self._state, rows, out)
        self._time_s, self._current_a = float(log.time_s[-1]), float(log.current_a[-1])
        return Estimates(out[:, SOC], out[:, SIGMA] if self.has_sigma else None)

    def skip_to(self, time_s: float) -> None:
        """Pass over a gap in which the cell rested."""
        self._row[0] = max(time_s - self._time_s, 0.0), math.nan, math.nan, math.nan
        self._advance(self._tables, self._state, self._row, self._out)
        self._time_s, self._current_a = time_s, 0.0

    def state(self) -> dict[str, Any]:
        """Return all that `restore` needs, as plain JSON."""
        return {
            "method": self._name,
            "time_s": self._time_s if math.isfinite(self._time_s) else None,
            "current_a": self._current_a,
            "values": [None if math.isnan(x) else x for x in self._state.ravel().tolist()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        try:
            if state["method"] != self._name:
                raise ValueError
            values = np.array(state["values"], float).reshape(self._state.shape)
            time_s = math.inf if state["time_s"] is None else float(state["time_s"])
            current_a = float(state["current_a"])
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"the saved state is not that of '{self._name}' on this model",
                "Use the estimator and the model that saved it.",
            ) from None
        self._state, self._time_s, self._current_a = values, time_s, current_a


def estimator_names() -> list[str]:
    return list(_MODULES)


def check_estimator_name(name: str) -> None:
    if name not in _MODULES:
        raise InputError(f"there is no estimator {name!r}", suggest(name, _MODULES))


def make_estimator(name: str, model: CellModel, initial_soc: float | None = None) -> Estimator:
    """Return an estimator whose kernel is compiled. With no SoC, it starts from the voltage."""
    check_estimator_name(name)
    method = import_module(f"cellbench.estimators.{_MODULES[name]}").METHOD
    return Estimator(
        _MODULES[name], method, model, math.nan if initial_soc is None else initial_soc
    )


def estimate(
    log: Log, model: CellModel, name: str = "default", initial_soc: float | None = None
) -> Estimates:
    """Return the SoC at each row of a log. No row depends on a later one."""
    check_log_suits(log, model)
    if initial_soc is None and np.isnan(log.voltage_v).all():
        raise InputError("there is no voltage to start from", "Give --initial-soc.", log.source)
    return make_estimator(name, model, initial_soc).replay(log)
