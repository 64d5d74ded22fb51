"""The results as labelled columns, which the CSV files, the terminal and the report share."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np

from cellbench.logs import Floats, labels
from cellbench.logs.log import Words
from cellbench.models.hppc.energy import usable_energy
from cellbench.models.hppc.power import Capability, Results, Sweep
from cellbench.models.hppc.pulses import Pulse

Columns = dict[str, Floats | Words]

OCV = "OCV / V"
LEFT_OUT = "Left Out"
_REACH_SOC = 0.01  # how far from a level its figures still stand


def level_table(results: Results) -> Columns:
    return _stacked(results, partial(_levels_with_times, results.times_s))


def _levels_with_times(times_s: Sequence[float], sweep: Sweep) -> Columns:
    return levels_of(sweep) | _at_times(times_s, sweep.sides)


def levels_of(sweep: Sweep) -> Columns:
    levels = sweep.levels
    return {
        labels.SOC: _figures(level.soc for level in levels),
        OCV: _figures(level.ocv_v for level in levels),
        **_side("Discharge", sweep.discharge),
        **_side("Charge", sweep.charge),
        "Temperature / degC": _figures(level.temperature_c for level in levels),
        labels.TIME: _figures(sweep.log.time_s[level.rows.start] for level in levels),
        LEFT_OUT: _words(
            ", ".join(_left_out(p) for p in level.pulses if p.limited) for level in levels
        ),
    }


def pulse_table(results: Results) -> Columns:
    numbers = count(1)

    def table(sweep: Sweep) -> Columns:
        found = [capability for level in sweep.pulses for capability in level]
        pulses = [capability.pulse for capability in found]
        return {
            "Level / 1": _words(
                str(n) for level, n in zip(sweep.pulses, numbers, strict=False) for _ in level
            ),
            labels.TIME: _figures(sweep.log.time_s[pulse.rows.start] for pulse in pulses),
            labels.SOC: _figures(pulse.soc for pulse in pulses),
            OCV: _figures(capability.ocv_v for capability in found),
            "Rest / s": _figures(pulse.rest_s for pulse in pulses),
            "Duration / s": _figures(pulse.duration_s for pulse in pulses),
            labels.CURRENT: _figures(pulse.current_a for pulse in pulses),
            "Voltage Before / V": _figures(pulse.before_v for pulse in pulses),
            "End Voltage / V": _figures(pulse.end_v for pulse in pulses),
            "Resistance / ohm": _figures(pulse.resistance_ohm for pulse in pulses),
            "Power / W": _figures(capability.power_w for capability in found),
            LEFT_OUT: _words(pulse.limited for pulse in pulses),
            **_at_times(results.times_s, {"": found}),
        }

    return _stacked(results, table)


def energy_table(results: Results) -> Columns:
    return _stacked(results, energy_of)


def energy_of(sweep: Sweep) -> Columns:
    rows = usable_energy(sweep)
    return {
        "Power / W": _figures(row.power_w for row in rows),
        "Usable Energy / Wh": _figures(row.energy_wh for row in rows),
        "Lowest SoC / 1": _figures(row.lowest_soc for row in rows),
        "Highest SoC / 1": _figures(row.highest_soc for row in rows),
    }


def over_time(sweep: Sweep, times_s: Sequence[float]) -> dict[str, Columns]:
    """Return a table for each direction, of resistance by SoC and time into the pulse."""
    return {
        f"{name} resistance by time into the pulse": {
            labels.SOC: _figures(level.soc for level in sweep.levels),
            **{f"{t:g} s / ohm": _at(side, t)[0] for t in times_s},
        }
        for name, side in sweep.sides.items()
        if times_s and any(side)
    }


def over_temperature(results: Results) -> dict[str, Columns]:
    """Return a table for each of `quantities`, by SoC and sweep."""
    soc = common_soc(results)
    return {
        label.rpartition(" / ")[0]: {
            labels.SOC: soc,
            **{
                f"{name} / {label.rpartition(' / ')[2]}": on_soc(sweep, values, soc)
                for name, sweep, values in zip(results.names, results.sweeps, by_sweep, strict=True)
            },
        }
        for label, by_sweep in quantities(results).items()
    }


def grid_table(results: Results) -> Columns:
    """`over_temperature` as one table, with a row for each sweep and SoC."""
    soc, measured = common_soc(results), quantities(results)
    numbers = count()

    def table(sweep: Sweep) -> Columns:
        n = next(numbers)
        return {labels.SOC: soc, **{k: on_soc(sweep, v[n], soc) for k, v in measured.items()}}

    return _stacked(results, table)


def quantities(results: Results) -> dict[str, list[Floats]]:
    """Return each resistance and power that some sweep has: by label, sweep and level."""
    found: dict[str, list[Floats]] = {}
    for sweep in results.sweeps:
        for label, values in _levels_with_times(results.times_s, sweep).items():
            if label.endswith(("/ ohm", "/ W")) and not isinstance(values, Words):
                found.setdefault(label, []).append(values)
    return {label: v for label, v in found.items() if np.isfinite(np.concatenate(v)).any()}


def common_soc(results: Results) -> Floats:
    """Return the levels of the fullest sweep in whole percent, and those of others beyond them."""
    percent: set[int] = set()
    for sweep in sorted(results.sweeps, key=lambda sweep: -len(sweep.levels)):
        low, high = min(percent, default=math.inf), max(percent, default=-math.inf)
        own = {round(100 * level.soc) for level in sweep.levels}
        percent |= {p for p in own if not low - 100 * _REACH_SOC <= p <= high + 100 * _REACH_SOC}
    return _figures(p / 100 for p in sorted(percent, reverse=True))


def on_soc(sweep: Sweep, values: Floats, soc: Floats) -> Floats:
    """Interpolate between a sweep's levels. Nothing is known beyond them."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(soc), math.nan)
    own = _figures(level.soc for level in sweep.levels)[known]
    order = own.argsort()
    inside = (soc >= own.min() - _REACH_SOC) & (soc <= own.max() + _REACH_SOC)
    return np.where(inside, np.interp(soc, own[order], values[known][order]), math.nan)


def _stacked(results: Results, table: Callable[[Sweep], Columns]) -> Columns:
    """Put the sweeps' tables one below another, and say which each row is from."""
    parts = []
    for n, sweep in enumerate(results.sweeps, start=1):
        part = table(sweep)
        rows = len(next(v for v in part.values() if not isinstance(v, Words)))
        part["Sweep / 1"] = _words([str(n)] * rows)
        part["Sweep Temperature / degC"] = np.full(rows, sweep.temperature_c)
        part["Log"] = _words([sweep.log.source.resolve().name] * rows)
        parts.append(part)

    def joined(columns: list[Floats | Words]) -> Floats | Words:
        texts = [c.names[code] for c in columns if isinstance(c, Words) for code in c.codes]
        figures = [c for c in columns if not isinstance(c, Words)]
        return np.concatenate(figures) if figures else _words(texts)

    return {label: joined([part[label] for part in parts]) for label in parts[0]}


def _at_times(
    times_s: Sequence[float], sides: Mapping[str, Sequence[Capability | None]]
) -> Columns:
    return {
        f"{name} {quantity.format(f'At {t:g} s')}".strip(): _at(side, t)[n]
        for name, side in sides.items()
        for n, quantity in enumerate(("Resistance {} / ohm", "Power {} / W"))
        for t in times_s
    }


def _at(side: Sequence[Capability | None], at_s: float) -> Floats:
    """Return a row of resistances and a row of powers."""
    return np.array([c.at[at_s] if c else (math.nan, math.nan) for c in side]).T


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
    names, codes = np.unique(np.array(list(texts), str), return_inverse=True)
    return Words(names.tolist(), codes.astype(np.int16))
