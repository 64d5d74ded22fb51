"""Charge and energy, row by row."""

from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import held
from cellbench.reports.quantities import amount


class Flow(NamedTuple):
    """What went into the battery in the interval before each row."""

    charge_ah: Floats
    energy_wh: Floats
    is_counted: bool

    def totals(self) -> list[tuple[str, str]]:
        return [
            (f"{name} {way}", amount(np.maximum(sign * values, 0).sum(), unit))
            for name, values, unit in (
                ("Charge", self.charge_ah, "Ah"),
                ("Energy", self.energy_wh, "Wh"),
            )
            for way, sign in (("out", -1), ("in", 1))
        ]


def flow_of(log: Log) -> Flow:
    """A counter has seen what flowed between the rows, so it is trusted over their current."""
    counted_ah = _increments(log, labels.NET_CAPACITY)
    charge_ah = log.current_a * log.interval_s / 3600 if counted_ah is None else counted_ah
    energy_wh = _increments(log, labels.NET_ENERGY)
    if energy_wh is None:
        energy_wh = charge_ah * held(log.voltage_v)
    return Flow(charge_ah, energy_wh, counted_ah is not None)


def _increments(log: Log, label: str) -> Floats | None:
    counter = log.columns.get(label)
    if counter is None or np.isnan(counter).all():
        return None
    counter = held(counter)
    increments = np.ediff1d(counter, to_begin=0.0)
    # Between sparse rows, the reader may have taken a reset for a flow.
    increments[(counter == 0) & (increments * log.current_a <= 0)] = 0
    return increments
