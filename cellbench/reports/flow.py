"""Charge and energy, row by row."""

from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import held
from cellbench.reports.quantities import amount

_AGREEMENT = 0.001
_SPARSE_S = 1.5
_TURNING_SHARE = 0.05


class Flow(NamedTuple):
    """What went into the battery in the interval before each row."""

    charge_ah: Floats
    energy_wh: Floats
    is_counted: bool
    in_ah: Floats  # these four are sizes, and an interval may have some of each
    out_ah: Floats
    in_wh: Floats
    out_wh: Floats

    def totals(self) -> list[tuple[str, str]]:
        return [
            ("Charge out", amount(self.out_ah.sum(), "Ah")),
            ("Charge in", amount(self.in_ah.sum(), "Ah")),
            ("Energy out", amount(self.out_wh.sum(), "Wh")),
            ("Energy in", amount(self.in_wh.sum(), "Wh")),
        ]


def flow_of(log: Log) -> Flow:
    """A counter has seen what flowed between the rows, so it is trusted over their current."""
    counted_ah = _increments(log, labels.NET_CAPACITY)
    charge_ah = log.current_a * log.interval_s / 3600 if counted_ah is None else counted_ah
    energy_wh = _increments(log, labels.NET_ENERGY)
    if energy_wh is None:
        energy_wh = charge_ah * held(log.voltage_v)
    return Flow(
        charge_ah,
        energy_wh,
        counted_ah is not None,
        *_each_way(log, charge_ah, labels.CHARGING_CAPACITY, labels.DISCHARGING_CAPACITY),
        *_each_way(log, energy_wh, labels.CHARGING_ENERGY, labels.DISCHARGING_ENERGY),
    )


def lacks_counters(log: Log) -> bool:
    """Say whether a run's rows are too far apart to tell the charge in from the charge out."""
    if log.run is None or labels.CHARGING_CAPACITY in log.columns:
        return False
    steps = log.columns.get(labels.STEP_COUNT, np.zeros(len(log.time_s)))
    turns = (log.current_a[1:] * log.current_a[:-1] < 0) & (steps[1:] == steps[:-1])
    is_large = abs(np.diff(log.current_a)) > _TURNING_SHARE * abs(log.current_a).max()
    return bool((turns & is_large & (log.interval_s[1:] > _SPARSE_S)).any())


def _each_way(log: Log, net: Floats, *names: str) -> tuple[Floats, Floats]:
    """Another program's counters may start again, or disagree; then the net amount is split."""
    if all(name in log.columns for name in names):
        into, out = (np.ediff1d(held(log.columns[name]), to_begin=0.0) for name in names)
        rise = (into >= 0).all() and (out >= 0).all()
        if rise and abs(np.cumsum(into - out - net)).max() <= _AGREEMENT * (into + out).sum():
            return into, out
    return np.maximum(net, 0), np.maximum(-net, 0)


def _increments(log: Log, label: str) -> Floats | None:
    counter = log.columns.get(label)
    if counter is None or np.isnan(counter).all():
        return None
    counter = held(counter)
    increments = np.ediff1d(counter, to_begin=0.0)
    # Between sparse rows, the reader may have taken a reset for a flow.
    increments[(counter == 0) & (increments * log.current_a <= 0)] = 0
    return increments
