"""Samples as rows of the Battery Data Format, with the running totals."""

import math
import time

from cellbench.bench.config import Bench
from cellbench.logs import labels
from cellbench.sample import Sample

_RECENT_S = 300.0


class Rows:
    def __init__(self, bench: Bench, estimate_labels: list[str], dated: bool) -> None:
        self.net_ah = 0.0
        self.net_wh = 0.0
        self.recent_current_a = 0.0  # tells how far the voltage has yet to relax
        self._last_s: float | None = None
        self._dated = dated  # virtual time has no date
        signals = bench.signal_map
        cells = signals.cell_count if signals else 0
        self._has_cells = cells > 0
        self._has_temperature = bool(signals and signals.temperature_count)
        self._has_bms_soc = bool(signals and signals.has_soc)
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
        columns |= {labels.cell_voltage(number + 1): "%.7g" for number in range(cells)}
        columns |= {labels.BMS_SOC: "%.5g"} if self._has_bms_soc else {}
        columns |= dict.fromkeys(estimate_labels, "%.5g")
        self.header = ",".join(columns) + "\n"
        self._form = ",".join(columns.values()) + "\n"

    def row(self, sample: Sample, step_count: int, estimates: list[float]) -> str:
        time_s, voltage_v, current_a = sample[:3]
        interval_s = 0.0 if self._last_s is None else time_s - self._last_s
        self._last_s = time_s
        self.recent_current_a += (current_a - self.recent_current_a) * interval_s / _RECENT_S
        if current_a:
            charge_ah = current_a * interval_s / 3600
            self.net_ah += charge_ah
            self.net_wh += charge_ah * voltage_v
        values = [time_s, voltage_v, current_a, step_count, self.net_ah, self.net_wh]
        if self._dated:
            values.append(time.time())
        if self._has_temperature:
            values.append(max(sample.temperatures_c))
        if self._has_cells:
            values += sample.cell_voltages_v
        if self._has_bms_soc:
            values.append(math.nan if sample.bms_soc is None else sample.bms_soc)
        return (self._form % (*values, *estimates)).replace("nan", "")
