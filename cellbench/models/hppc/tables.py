"""The results as labelled columns, which the CSV files, the terminal and the report share."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import Words
from cellbench.models.hppc.energy import usable_energy
from cellbench.models.hppc.power import Capability, Results
from cellbench.models.hppc.pulses import Pulse

Columns = dict[str, Floats | Words]

OCV = "OCV / V"
LEFT_OUT = "Left Out"


def level_table(log: Log, results: Results) -> Columns:
    levels = results.levels
    return {
        labels.SOC: _figures(level.soc for level in levels),
        OCV: _figures(level.ocv_v for level in levels),
        **_side("Discharge", results.discharge),
        **_side("Charge", results.charge),
        "Temperature / degC": _figures(level.temperature_c for level in levels),
        labels.TIME: _figures(log.time_s[level.rows.start] for level in levels),
        LEFT_OUT: _words(
            ", ".join(_left_out(p) for p in level.pulses if p.limited) for level in levels
        ),
    }


def pulse_table(log: Log, results: Results) -> Columns:
    capabilities = [capability for level in results.pulses for capability in level]
    pulses = [capability.pulse for capability in capabilities]
    return {
        "Level / 1": _words(
            str(n) for n, level in enumerate(results.pulses, start=1) for _ in level
        ),
        labels.TIME: _figures(log.time_s[pulse.rows.start] for pulse in pulses),
        labels.SOC: _figures(pulse.soc for pulse in pulses),
        OCV: _figures(capability.ocv_v for capability in capabilities),
        "Rest / s": _figures(pulse.rest_s for pulse in pulses),
        "Duration / s": _figures(pulse.duration_s for pulse in pulses),
        labels.CURRENT: _figures(pulse.current_a for pulse in pulses),
        "Voltage Before / V": _figures(pulse.before_v for pulse in pulses),
        "End Voltage / V": _figures(pulse.end_v for pulse in pulses),
        "Resistance / ohm": _figures(pulse.resistance_ohm for pulse in pulses),
        "Power / W": _figures(capability.power_w for capability in capabilities),
        LEFT_OUT: _words(pulse.limited for pulse in pulses),
    }


def energy_table(results: Results) -> Columns:
    rows = usable_energy(results)
    return {
        "Power / W": _figures(row.power_w for row in rows),
        "Usable Energy / Wh": _figures(row.energy_wh for row in rows),
        "Lowest SoC / 1": _figures(row.lowest_soc for row in rows),
        "Highest SoC / 1": _figures(row.highest_soc for row in rows),
    }


def for_reading(columns: Columns) -> tuple[list[str], list[list[str]]]:
    """Return headings and rows of text: SoC in percent, milliohms, and no empty column."""
    texts: dict[str, list[str]] = {}
    for label, values in columns.items():
        if isinstance(values, Words):
            texts[label] = [values.names[code] for code in values.codes]
        elif label != labels.TIME:
            heading, factor = label.removesuffix(" / 1"), 1
            if label.endswith(labels.SOC):
                heading, factor = f"{heading} / %", 100
            elif label.endswith("ohm") and np.nanmax(values, initial=0) < 1:
                heading, factor = label.replace("ohm", "mohm"), 1000
            texts[heading] = _rounded(factor * values, 1 if label.endswith("degC") else None)
    texts = {heading: column for heading, column in texts.items() if any(column)}
    return list(texts), [list(row) for row in zip(*texts.values(), strict=True)]


def _left_out(pulse: Pulse) -> str:
    direction = "charge" if pulse.is_charge else "discharge"
    return f"{direction} {pulse.limited} at {abs(pulse.current_a):.3g} A"


def _side(name: str, chosen: list[Capability | None]) -> Columns:
    def column(value: Callable[[Capability], float]) -> Floats:
        return _figures(value(capability) if capability else math.nan for capability in chosen)

    return {
        f"{name} Current / A": column(lambda c: c.pulse.current_a),
        f"{name} Resistance / ohm": column(lambda c: c.pulse.resistance_ohm),
        f"{name} Power / W": column(lambda c: c.power_w),
    }


def _figures(values: Iterable[float]) -> Floats:
    return np.fromiter(values, np.float64)


def _words(texts: Iterable[str]) -> Words:
    names = list(texts)
    return Words(names, np.arange(len(names), dtype=np.int16))


def _rounded(values: Floats, decimals: int | None) -> list[str]:
    """By default, give the largest value four digits, and the others as many decimals."""
    largest = np.nanmax(abs(values), initial=0) or 1
    if decimals is None:
        decimals = max(3 - math.floor(math.log10(largest) + 1e-6), 0)
    return [f"{value:z.{decimals}f}" if math.isfinite(value) else "" for value in values]
