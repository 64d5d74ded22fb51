"""Pulse power capability, by pulse, level and sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Log
from cellbench.models.hppc.levels import Level, PulseTest, find_all_levels
from cellbench.models.hppc.pulse_sets import usual_duration_s
from cellbench.models.hppc.pulses import Pulse, resistance_at
from cellbench.models.hppc.sweeps import find_sweeps

OWN_OCV_REST_S = 600.0
TWO_LEVEL_TIMES_S = (0.1, 2, 5, 10, 18, 20, 30, 60, 90, 120)  # after ISO 12405-4


class AtTime(NamedTuple):
    resistance_ohm: float
    power_w: float


@dataclass(frozen=True)
class Capability:
    """The power that would just reach the voltage limit by the pulse's end; NaN if limited.

    `at` has the same for each chosen time into the pulse.
    """

    pulse: Pulse
    ocv_v: float
    power_w: float
    at: dict[float, AtTime]


@dataclass(frozen=True)
class Sweep:
    """One pass through SoC at one temperature. Each list has one entry per level.

    `discharge` and `charge` hold the pulse that stands for the level, if it has one.
    """

    log: Log
    levels: list[Level]
    pulses: list[list[Capability]]
    discharge: list[Capability | None]
    charge: list[Capability | None]
    capacity_ah: float
    min_v: float  # per cell
    max_v: float

    @property
    def temperature_c(self) -> float:
        known = [v.temperature_c for v in self.levels if math.isfinite(v.temperature_c)]
        return float(np.median(known)) if known else math.nan

    @property
    def sides(self) -> dict[str, list[Capability | None]]:
        return {"Discharge": self.discharge, "Charge": self.charge}

    @property
    def basis(self) -> str:
        """What the figures stand on, in a sentence or two."""
        parts = [
            f"Capacity {self.capacity_ah:.4g} Ah",
            f"{self.min_v:.4g} to {self.max_v:.4g} V per cell",
        ]
        for name, side in self.sides.items():
            if pulses := [capability.pulse for capability in side if capability]:
                parts.append(f"{name.lower()} pulses of {usual_duration_s(pulses):.3g} s")
                if seconds := [pulse.second.duration_s for pulse in pulses if pulse.second]:
                    parts[-1] += f" and then {np.median(seconds):.3g} s at a lower current"
        series = self.log.series
        whole = f" Figures are for all {series} cells in series." if series > 1 else ""
        return f"{', '.join(parts)}.{whole}"


@dataclass(frozen=True)
class Results:
    sweeps: list[Sweep]
    times_s: tuple[float, ...]
    notes: list[str]

    @property
    def logs(self) -> list[Log]:
        return list(dict.fromkeys(sweep.log for sweep in self.sweeps))

    @property
    def names(self) -> list[str]:
        """Each sweep's temperature, and its number where that does not tell them apart."""
        degrees = [f"{sweep.temperature_c:z.0f} degC" for sweep in self.sweeps]
        return [
            f"Sweep {n}" if "nan" in name else f"{name} ({n})" if degrees.count(name) > 1 else name
            for n, name in enumerate(degrees, start=1)
        ]


def analyse(
    logs: Sequence[Log],
    capacity_ah: float | None = None,
    initial_soc: float | None = None,
    min_v: float | None = None,
    max_v: float | None = None,
    times_s: Sequence[float] = (),
) -> Results:
    """The logs are of one battery. What is not given is a run's own, or else from all the logs."""
    notes: list[str] = []
    tests = find_all_levels(logs, capacity_ah, initial_soc, notes)
    lowest_v = _limits_v(logs, min_v, "min", notes)
    highest_v = _limits_v(logs, max_v, "max", notes)
    pulses = [pulse for test in tests for level in test.levels for pulse in level.pulses]
    if not times_s and any(pulse.second for pulse in pulses):
        times_s = TWO_LEVEL_TIMES_S
    times_s = tuple(sorted(set(times_s)))
    sweeps = [
        sweep
        for test, low_v, high_v in zip(tests, lowest_v, highest_v, strict=True)
        for sweep in _sweeps(test, low_v, high_v, times_s)
    ]
    return Results(sweeps, times_s, [*notes, *_notes_on_times(sweeps, times_s)])


def _sweeps(test: PulseTest, min_v: float, max_v: float, times_s: tuple[float, ...]) -> list[Sweep]:
    log = test.course.log
    _check_limits(log, test.levels, min_v, max_v)

    def capability(levels: list[Level], n: int, pulse: Pulse) -> Capability:
        ocv_v = _ocv_before(levels, n, pulse)
        limit_v = log.series * (max_v if pulse.is_charge else min_v)
        room_v = max(limit_v - ocv_v if pulse.is_charge else ocv_v - limit_v, 0)

        def power_w(r_ohm: float) -> float:
            return limit_v * room_v / r_ohm if r_ohm > 0 else math.nan

        resistances = {at_s: resistance_at(test.course, pulse, at_s) for at_s in times_s}
        at = {at_s: AtTime(r_ohm, power_w(r_ohm)) for at_s, r_ohm in resistances.items()}
        return Capability(pulse, ocv_v, power_w(pulse.resistance_ohm), at)

    sweeps = []
    for numbers in find_sweeps(test):
        levels = [test.levels[n] for n in numbers]
        pulses = [[capability(levels, n, p) for p in v.pulses] for n, v in enumerate(levels)]
        discharge, charge = (_chosen(pulses, is_charge=way) for way in (False, True))
        sweeps.append(Sweep(log, levels, pulses, discharge, charge, test.capacity_ah, min_v, max_v))
    return sweeps


def _notes_on_times(sweeps: list[Sweep], times_s: tuple[float, ...]) -> list[str]:
    found = [c for sweep in sweeps for level in sweep.pulses for c in level]
    row_s = max(
        float(np.median([p.duration_s / (p.rows.stop - p.rows.start) for p in v.pulses]))
        for sweep in sweeps
        for v in sweep.levels
    )
    shown = [t for t in times_s if any(math.isfinite(c.at[t].resistance_ohm) for c in found)]
    notes = []
    if unseen := [f"{t:g}" for t in times_s if t not in shown]:
        notes.append(
            f"No pulse has a row at {', '.join(unseen)} s. Rows are up to {row_s:.2g} s apart."
        )
    if early := [f"{t:g}" for t in shown if t < 2.5 * row_s]:
        notes.append(
            f"At {', '.join(early)} s a pulse has had only a row or two, so that resistance "
            "depends on when they were taken, and on how fast the sensors follow."
        )
    for way in (False, True):
        sides = [[c.pulse for c in (s.charge if way else s.discharge) if c] for s in sweeps]
        usual_s = [usual_duration_s(pulses) for pulses in sides if pulses]
        if usual_s and max(usual_s) > 1.25 * min(usual_s):
            notes.append(
                f"The {'charge' if way else 'discharge'} pulses last {min(usual_s):.3g} s in one "
                f"sweep and {max(usual_s):.3g} s in another. Compare them with --at."
            )
    return notes


def _limits_v(
    logs: Sequence[Log], given_v: float | None, end: str, notes: list[str]
) -> list[float]:
    word, pick = ("lowest", np.nanmin) if end == "min" else ("highest", np.nanmax)
    stated = [given_v or log.battery_value("empty_v" if end == "min" else "full_v") for log in logs]
    # A lost sense lead or a dropped frame reads zero, which is nobody's limit.
    cells_v = [log.cell_voltage_v for log in logs]
    extreme_v = float(pick([pick(v[v > 0.25 * np.nanmedian(v)]) for v in cells_v]))
    if not all(stated):
        notes.append(
            f"The {end}imum voltage is taken as {extreme_v:.3f} V per cell, the {word} logged. "
            f"--{end}-voltage sets it."
        )
    return [value or extreme_v for value in stated]


def _check_limits(log: Log, levels: list[Level], min_v: float, max_v: float) -> None:
    cell_v = [level.ocv_v / log.series for level in levels]
    is_apart = min_v > 1.01 * max(cell_v) or max_v < 0.99 * min(cell_v)
    if min_v >= max_v or is_apart or max_v > 1.9 * max(cell_v):
        raise InputError(
            f"limits of {min_v:.4g} to {max_v:.4g} V do not suit cells that rest at "
            f"{min(cell_v):.4g} to {max(cell_v):.4g} V",
            "--min-voltage and --max-voltage are per cell. For a pack, give --series.",
            log.source,
        )


def _ocv_before(levels: list[Level], n: int, pulse: Pulse) -> float:
    """After a short rest the voltage is still recovering, so follow the OCV curve instead."""
    level = levels[n]
    if pulse is level.pulses[0] or pulse.rest_s >= OWN_OCV_REST_S:
        return pulse.before_v
    moved = pulse.soc - level.soc
    others = [o for o in levels[max(n - 1, 0) : n + 2] if abs(o.soc - level.soc) > abs(moved)]
    if not others:
        return level.ocv_v
    other = min(others, key=lambda o: ((o.soc - level.soc) * moved < 0, abs(o.soc - level.soc)))
    return level.ocv_v + moved * (other.ocv_v - level.ocv_v) / (other.soc - level.soc)


def _chosen(pulses: list[list[Capability]], *, is_charge: bool) -> list[Capability | None]:
    """Of a level's whole pulses of the usual length, the strongest comes nearest to the limit."""
    whole = [
        [c for c in level if c.pulse.is_charge == is_charge and math.isfinite(c.power_w)]
        for level in pulses
    ]
    if not any(whole):
        return [None] * len(pulses)
    usual_s = usual_duration_s([c.pulse for level in whole for c in level])

    def strongest(level: list[Capability]) -> Capability | None:
        usual = [c for c in level if abs(c.pulse.duration_s - usual_s) < 0.25 * usual_s]
        highest_a = max((abs(c.pulse.current_a) for c in usual), default=0)
        return next((c for c in usual if abs(c.pulse.current_a) > 0.98 * highest_a), None)

    return [strongest(level) for level in whole]
