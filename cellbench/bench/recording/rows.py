"""Samples as rows of the Battery Data Format, with the running totals."""

import math
import operator
import time
from typing import Any

from cellbench.bench.channels import Channels
from cellbench.logs import labels
from cellbench.sample import Counted, Flow, Quantity, Sample, known

_RECENT_S = 300.0
_OPTIONAL = (
    Quantity.BMS_SOC,
    Quantity.CONTACTOR,
    Quantity.CHARGE_LIMIT,
    Quantity.DISCHARGE_LIMIT,
    Quantity.AMBIENT,
)


class Rows:
    def __init__(self, channels: Channels, estimate_labels: list[str], dated: bool) -> None:
        self.net_ah = 0.0
        self.net_wh = 0.0
        self.totals = Flow()
        self.counted_ah: dict[str, float] = {}  # in either direction, by source
        self.has_counters = True  # a record of version 0.1.0 has only the net amounts
        self.recent_current_a = 0.0  # tells how far the voltage has yet to relax
        self._last_s: float | None = None
        self._dated = dated  # virtual time has no date
        self._has_temperature = channels.measures(Quantity.TEMPERATURE)
        fields = {label: each for each in _OPTIONAL for label in channels.labels(each)}
        self._fields = [Sample._fields.index(each) for each in fields.values()]
        columns = {
            labels.TIME: "%.3f",
            labels.VOLTAGE: "%.7g",
            labels.CURRENT: "%.7g",
            labels.STEP_COUNT: "%d",
            labels.NET_CAPACITY: "%.8g",
            labels.NET_ENERGY: "%.8g",
        }
        columns |= {labels.UNIX_TIME: "%.3f"} if dated else {}
        columns |= {labels.TEMPERATURE: "%.2f"} if self._has_temperature else {}
        columns |= dict.fromkeys(channels.labels(Quantity.CELL_VOLTAGE), "%.7g")
        columns |= dict.fromkeys([*fields, *estimate_labels], "%.5g")
        self._columns = columns
        # These come last, so that the first release's columns keep their positions.
        added = [labels.MEAN_TEMPERATURE] if self._has_temperature else []
        added += channels.labels(Quantity.TEMPERATURE) + channels.labels(Quantity.AUXILIARY)
        self._added, self.has_sensors = added, True
        self._lay_out(added, filled=len(added))

    def keep_to(self, header: str) -> bool:
        """Go on with a record that has no counters, or other sensors. False if it differs more.

        The sensors' columns stay empty, since a sensor that was removed has renumbered the others.
        """
        theirs, count = header.rstrip("\n").split(","), len(self._columns)
        added = theirs[count:]
        self.has_counters = labels.CHARGING_CAPACITY in added
        if self.has_counters:
            added, counters = added[: -len(labels.COUNTERS)], added[-len(labels.COUNTERS) :]
            if counters != [*labels.COUNTERS]:
                return False
        if theirs[:count] != [*self._columns] or added[:1] not in ([], [labels.MEAN_TEMPERATURE]):
            return False
        self.has_sensors = added == self._added
        self._lay_out(added, filled=len(added if self.has_sensors else added[:1]))
        return True

    def _lay_out(self, added: list[str], filled: int) -> None:
        self._filled = filled
        counters = labels.COUNTERS if self.has_counters else ()
        self.header = ",".join([*self._columns, *added, *counters]) + "\n"
        forms = [*self._columns.values(), *["%.7g"] * filled, *[""] * (len(added) - filled)]
        self._form = ",".join([*forms, *["%.10g"] * len(counters)]) + "\n"

    def skip_gap(self) -> None:
        """Count no charge up to the next row."""
        self._last_s = None

    def row(
        self,
        sample: Sample,
        step_count: int,
        estimates: list[float],
        unix_time_s: float | None = None,
        as_read: Sample | None = None,
    ) -> str:
        time_s, voltage_v, current_a = sample[:3]
        interval_s = 0.0 if self._last_s is None else time_s - self._last_s
        self._last_s = time_s
        self.recent_current_a += (current_a - self.recent_current_a) * interval_s / _RECENT_S
        self._count(sample.flow(interval_s, voltage_v), sample.counted)
        sample = as_read or sample
        values: list[Any] = [*sample[:3], step_count, self.net_ah, self.net_wh]
        if self._dated:
            values.append(time.time() if unix_time_s is None else unix_time_s)
        added = sample.auxiliary
        if self._has_temperature:
            values.append(max(known(sample.temperatures_c), default=math.nan))
            mean_c = sample.mean_temperature_c
            added = (math.nan if mean_c is None else mean_c, *sample.temperatures_c, *added)
        values += sample.cell_voltages_v
        values += [math.nan if sample[i] is None else sample[i] for i in self._fields]
        values += (*estimates, *added[: self._filled], *(self.totals if self.has_counters else ()))
        return (self._form % tuple(values)).replace("nan", "")

    def _count(self, flow: Flow, counted: Counted | None) -> None:
        if size_ah := flow.in_ah + flow.out_ah:
            self.net_ah += flow.net_ah
            self.net_wh += flow.net_wh
            self.totals = Flow._make(map(operator.add, self.totals, flow))
            if counted:
                self.counted_ah[counted.source] = self.counted_ah.get(counted.source, 0) + size_ah
