"""Measured data as arrays."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import labels

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Words(NamedTuple):
    """A column of text: row `n` holds `names[codes[n]]`."""

    names: list[str]
    codes: NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class Log:
    """A row's current flowed in the interval before it, and is positive when charging.

    Time never falls, and time and current are always known. Any other unknown value is NaN.
    `voltage_v` is that of the whole pack. `notes` say what was repaired or left out.
    In `columns`, the net capacity and energy never start again, and the step count never repeats.
    """

    source: Path
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None
    series: int = 1
    columns: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    run: dict[str, Any] | None = None
    step_types: Words | None = None
    gap_rows: tuple[int, ...] = ()  # each ends a gap that a run's events name
    facts: dict[str, float] = field(default_factory=dict)  # by the keys of `facts.COLUMNS`

    @property
    def cell_voltage_v(self) -> Floats:
        """The mean voltage of the cells."""
        return self.voltage_v / self.series

    @property
    def interval_s(self) -> Floats:
        """The time since the row before; zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    def until(self, time_s: float) -> "Log":
        """Return what the estimators had been given by a time: at least the first row."""
        end = max(int(np.searchsorted(self.time_s, time_s, "right")), 1)
        log = as_given_live(self)
        return replace(
            log,
            time_s=log.time_s[:end],
            current_a=log.current_a[:end],
            voltage_v=log.voltage_v[:end],
            temperature_c=None if log.temperature_c is None else log.temperature_c[:end],
            columns={label: values[:end] for label, values in log.columns.items()},
            step_types=None,
            gap_rows=tuple(row for row in log.gap_rows if row < end),
        )

    def battery_value(self, key: str) -> float | None:
        """Return a number from a bench's `battery` section, as stated, recorded or converted."""
        return self.facts.get(key) or battery_value(self.run, key)


def as_given_live(log: Log) -> Log:
    """Return a run's record as its estimators had it, and any other log as it is."""
    if log.run is None:
        return log
    current_a, gaps = log.current_a.copy(), list(log.gap_rows)
    current_a[gaps] = log.columns[labels.CURRENT][gaps]  # measured, though it did not fill the gap
    is_of_the_air = log.temperature_c is log.columns.get(labels.AMBIENT_TEMPERATURE)
    temperature_c = None if is_of_the_air else log.temperature_c
    return replace(log, current_a=current_a, temperature_c=temperature_c)


def held(values: Floats) -> Floats:
    """Fill each NaN with the value before it, and those at the start with the first one known."""
    unknown = np.isnan(values)
    if not unknown.any():
        return values
    return values[
        np.maximum.accumulate(np.where(unknown, unknown.argmin(), np.arange(len(values))))
    ]


def battery_value(run: dict[str, Any] | None, key: str) -> float | None:
    value: object = run
    for name in ("bench", "battery", key):
        value = value.get(name) if isinstance(value, dict) else None
    return float(value) if isinstance(value, int | float) and 0 < value < 1e6 else None
