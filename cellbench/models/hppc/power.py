"""Pulse power capability, by pulse and by level."""

import math
from dataclasses import dataclass

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Log
from cellbench.models.hppc.levels import Level, find_levels, usual_duration_s
from cellbench.models.hppc.pulses import Pulse

OWN_OCV_REST_S = 600.0


@dataclass(frozen=True)
class Capability:
    """The power that would just reach the voltage limit by the pulse's end; NaN if limited."""

    pulse: Pulse
    ocv_v: float
    power_w: float


@dataclass(frozen=True)
class Results:
    """Each list but `notes` has one entry per level. The voltage limits are per cell.

    `discharge` and `charge` hold the pulse that stands for the level, if it has one.
    """

    levels: list[Level]
    pulses: list[list[Capability]]
    discharge: list[Capability | None]
    charge: list[Capability | None]
    capacity_ah: float
    series: int
    min_v: float
    max_v: float
    notes: list[str]

    @property
    def basis(self) -> str:
        """What the figures stand on, in a sentence or two."""
        parts = [
            f"Capacity {self.capacity_ah:.4g} Ah",
            f"{self.min_v:.4g} to {self.max_v:.4g} V per cell",
        ]
        for name, side in (("discharge", self.discharge), ("charge", self.charge)):
            if pulses := [capability.pulse for capability in side if capability]:
                parts.append(f"{name} pulses of {usual_duration_s(pulses):.3g} s")
        whole = f" Figures are for all {self.series} cells in series." if self.series > 1 else ""
        return f"{', '.join(parts)}.{whole}"


def analyse(
    log: Log,
    capacity_ah: float | None = None,
    initial_soc: float | None = None,
    min_v: float | None = None,
    max_v: float | None = None,
) -> Results:
    """The limits default to a run's own, or else to the extremes of the log."""
    test = find_levels(log, capacity_ah, initial_soc)
    levels, notes = test.levels, list(test.notes)
    min_v = min_v or log.battery_value("empty_v") or _extreme_v(log, "min", notes)
    max_v = max_v or log.battery_value("full_v") or _extreme_v(log, "max", notes)
    _check_limits(log, levels, min_v, max_v)

    def capability(n: int, pulse: Pulse) -> Capability:
        ocv_v = _ocv_before(levels, n, pulse)
        limit_v = log.series * (max_v if pulse.is_charge else min_v)
        room_v = max(limit_v - ocv_v if pulse.is_charge else ocv_v - limit_v, 0)
        r_ohm = pulse.resistance_ohm
        return Capability(pulse, ocv_v, limit_v * room_v / r_ohm if r_ohm > 0 else math.nan)

    pulses = [[capability(n, pulse) for pulse in level.pulses] for n, level in enumerate(levels)]
    return Results(
        levels=levels,
        pulses=pulses,
        discharge=_chosen(pulses, is_charge=False),
        charge=_chosen(pulses, is_charge=True),
        capacity_ah=test.capacity_ah,
        series=log.series,
        min_v=min_v,
        max_v=max_v,
        notes=notes,
    )


def _extreme_v(log: Log, end: str, notes: list[str]) -> float:
    word, pick = ("lowest", np.nanmin) if end == "min" else ("highest", np.nanmax)
    # A lost sense lead or a dropped frame reads zero, which is nobody's limit.
    cell_v = log.cell_voltage_v
    voltage_v = float(pick(cell_v[cell_v > 0.25 * np.nanmedian(cell_v)]))
    notes.append(
        f"The {end}imum voltage is taken as {voltage_v:.3f} V per cell, the log's {word}. "
        f"--{end}-voltage sets it."
    )
    return voltage_v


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
    # Neighbours in time: a log may pass through the same SoC again at another temperature.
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
