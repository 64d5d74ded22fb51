"""Whether current still flows once the outputs read off. A power stage can fail short."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

from cellbench.drivers.instrument import NO_BATTERY_V, Instrument
from cellbench.drivers.outputs import OutputState
from cellbench.sample import Sample

_QUIET_S, _QUIET_READINGS = 0.5, 3  # that show no current, in a row
_SETTLING_S = 5.0
LONGEST_S = 120.0  # for a reading that is still falling
_FALLING = 0.98  # from one half of the settling time to the next
_METER_PERIOD_S = 0.25
_METER_TIMEOUT_S = 5.0
_FROZEN_S = 1.5
_FROZEN_FACTOR = 4  # times as long as the values have ever stood still before
_FEWEST_CHANGES = 5

Result = Literal["zero", "flowing", "unverified"]


class CurrentCheck(NamedTuple):
    result: Result
    message: str
    bms: Result = "unverified"  # what the BMS showed with every output off

    def as_json(self) -> dict[str, str]:
        return {"result": self.result, "message": self.message}


class Shutdown(NamedTuple):
    """An output through which current may be flowing is unknown, whatever its state reads."""

    outputs: dict[str, OutputState]
    current: CurrentCheck


class Variation:
    """How often a BMS's values change. A noisy one that stands still has frozen."""

    def __init__(self) -> None:
        self.still_s = 0.0
        self._values: object = None
        self._changed_s = 0.0
        self._changes = self._repeats = self._most_repeats = 0

    def see(self, sample: Sample, now_s: float) -> None:
        if (values := sample[1:5]) == self._values:
            self._repeats += 1
        else:
            self._most_repeats = max(self._most_repeats, self._repeats)
            self._values, self._changed_s, self._repeats = values, now_s, 0
            self._changes += 1
        self.still_s = now_s - self._changed_s

    @property
    def is_frozen(self) -> bool:
        is_unusual = self._repeats > _FROZEN_FACTOR * (1 + self._most_repeats)
        return is_unusual and self._changes >= _FEWEST_CHANGES and self.still_s > _FROZEN_S


@dataclass
class BmsMeter:
    read: Callable[[], Awaitable[list[Sample]]]  # the rows since the last call
    timeout_s: float
    filter_s: float = 0.0
    offset_a: float = 0.0  # what it read before any power
    variation: Variation = field(default_factory=Variation)
    is_independent: bool = True  # False if it is sent the instruments' current
    is_suspect: bool = False  # its values had stopped following the instrument


class Shunt(NamedTuple):
    """A meter's channel that measures the battery's current."""

    name: str
    read: Callable[[], Awaitable[list[float]]]
    timeout_s: float


class _Finding(NamedTuple):
    result: Result
    text: str
    current_a: float = math.nan


async def verify_off(
    states: Mapping[str, OutputState],
    instruments: Mapping[str, Instrument],
    bms: BmsMeter | None,
    tolerance_a: float,
    shunts: Iterable[Shunt] = (),
) -> Shutdown:
    """Measure with every meter at once. `states` are what the outputs read back."""
    async with asyncio.TaskGroup() as group:
        meters = {
            role: group.create_task(_by_own_meter(each, states.get(role), tolerance_a))
            for role, each in instruments.items()
        }
        band_a = -tolerance_a, tolerance_a
        watches = [group.create_task(_watch(n, read, band_a, 2 * s)) for n, read, s in shunts]
        by_bms = _Finding("unverified", "there is no BMS")
        if bms:
            by_bms = await _by_bms(bms, tolerance_a)
    own = {role: meter.result() for role, meter in meters.items()}
    independent = [by_bms, *(each.result() for each in watches)]
    findings = [*independent, *own.values()]
    if flowing := [each for each in findings if each.result == "flowing"]:
        maybe_on = [role for role in instruments if states.get(role) != "off"]
        shorted = [role for role, each in own.items() if each.result == "flowing"]
        message = f"current still flows after switching off: {_said(flowing)}"
        unknown: dict[str, OutputState] = dict.fromkeys(maybe_on + shorted or own, "unknown")
        check = CurrentCheck("flowing", message, "unverified" if maybe_on else by_bms.result)
        return Shutdown({**states, **unknown}, check)
    if any(each.result == "zero" for each in independent):
        zero = (each for each in findings if each.result == "zero")
        check = CurrentCheck("zero", f"no current flows: {_said(zero)}", by_bms.result)
    elif own and all(each.result == "zero" for each in own.values()):
        said = _said([*own.values(), *independent])
        check = CurrentCheck("zero", f"no current by the instruments' own meters only: {said}")
    else:
        said = _said([*own.values(), *independent])
        check = CurrentCheck("unverified", f"zero current was not verified: {said}")
    return Shutdown(dict(states), check)


def zero_band_a(instrument: Instrument, tolerance_a: float) -> float:
    """A meter's zero error goes with its range, however small the battery."""
    rated_a = instrument.rating.current_a if hasattr(instrument, "rating") else 0.0
    return max(tolerance_a, rated_a / 1000)


def bms_band_a(offset_a: float, tolerance_a: float) -> tuple[float, float]:
    return min(offset_a, 0) - tolerance_a, max(offset_a, 0) + tolerance_a


def _said(findings: Iterable[_Finding]) -> str:
    return "; ".join(each.text for each in findings)


async def _by_own_meter(
    instrument: Instrument, state: OutputState | None, tolerance_a: float
) -> _Finding:
    name, kind = f"the {instrument.role}", instrument.table.reads_while_off
    blind = _Finding("unverified", f"{name} cannot measure while it is off")
    if state != "off":
        return _Finding("unverified", f"{name} was not measured")
    if kind == "nothing":
        return blind
    sees_battery = kind == "battery"

    async def read() -> list[float]:
        nonlocal sees_battery
        await asyncio.sleep(_METER_PERIOD_S)
        voltage_v, current_a = await instrument.measure()
        sees_battery = sees_battery or abs(voltage_v) >= NO_BATTERY_V
        return [current_a]

    tolerance_a = zero_band_a(instrument, tolerance_a)
    finding = await _watch(name, read, (-tolerance_a, tolerance_a), _METER_TIMEOUT_S)
    # Many supplies answer zero to every query while they are off.
    return blind if finding.result == "zero" and not sees_battery else finding


async def _by_bms(bms: BmsMeter, tolerance_a: float) -> _Finding:
    is_first = True

    async def read() -> list[float]:
        nonlocal is_first
        rows = await bms.read()
        rows, is_first = [] if is_first else rows, False  # those in a buffer are of unknown age
        for row in rows:
            if not math.isnan(sum((*row.cell_voltages_v, *row.temperatures_c))):
                bms.variation.see(row, row.time_s)
        return [row.current_a for row in rows]

    band_a = bms_band_a(bms.offset_a, tolerance_a)
    finding = await _watch("the BMS", read, band_a, bms.timeout_s, bms.filter_s)
    # One change since the switch-off shows that a current is no old reading.
    is_still = bms.variation.still_s > (_SETTLING_S if finding.result == "flowing" else _FROZEN_S)
    if finding.result == "unverified":
        return finding
    if is_still and (bms.variation.is_frozen or bms.is_suspect):
        return _Finding("unverified", f"the BMS's values are frozen, at {finding.current_a:+.3f} A")
    if finding.result == "flowing":
        doubt = ", unless it has frozen: none of its values changes" if is_still else ""
        return finding._replace(text=finding.text + doubt)
    if not bms.is_independent:
        return _Finding("unverified", "the BMS is sent the instruments' own readings")
    if abs(finding.current_a) > tolerance_a:
        doubt = "as it did before any power, which is either its offset or a leak"
        return _Finding("unverified", f"{finding.text}, {doubt}")
    return finding


async def _watch(
    name: str,
    read: Callable[[], Awaitable[list[float]]],
    band_a: tuple[float, float],
    timeout_s: float,
    filter_s: float = 0.0,
) -> _Finding:
    """Read one meter until it shows whether the current is inside the band."""
    clock, readings = asyncio.get_running_loop().time, list[tuple[float, float]]()
    with contextlib.suppress(Exception):  # whatever it is, the shutdown must go on
        async with asyncio.timeout(timeout_s) as silence:
            while True:
                if values := await read():
                    silence.reschedule(clock() + timeout_s)
                    readings += [(clock(), value) for value in values]
                    if finding := _judge(name, readings, band_a, filter_s):
                        return finding
    return _Finding("unverified", f"{name} gives no fresh reading")


def _judge(
    name: str, readings: list[tuple[float, float]], band_a: tuple[float, float], filter_s: float
) -> _Finding | None:
    """None until it is clear. Medians, so that no single reading decides."""
    now_s, count = readings[-1][0], len(readings)
    watched_s = now_s - readings[0][0]

    def since(seconds: float, at_least: int) -> list[float]:
        recent = sum(time_s >= now_s - seconds for time_s, _ in readings)
        return [current_a for _, current_a in readings[-max(recent, at_least) :]]

    def excess_a(current_a: float) -> float:
        return max(band_a[0] - current_a, current_a - band_a[1])

    def reads(result: Result, current_a: float) -> _Finding:
        return _Finding(result, f"{name} reads {current_a:+z.3f} A", current_a)

    quiet_s = _QUIET_S + filter_s / 2  # a filtered reading may only be passing through zero
    if watched_s < quiet_s or count < _QUIET_READINGS:
        return None
    if max(map(excess_a, quiet := since(quiet_s, _QUIET_READINGS))) <= 0:
        return reads("zero", median(quiet))
    if watched_s < _SETTLING_S + filter_s or count < 2 * _QUIET_READINGS:
        return None
    window = since(_SETTLING_S + filter_s, 2 * _QUIET_READINGS)
    earlier, later = window[: len(window) // 2], window[len(window) // 2 :]
    if excess_a(current_a := median(later)) <= 0:
        return reads("zero", current_a)
    if abs(current_a) < _FALLING * abs(median(earlier)) and watched_s < LONGEST_S:
        return None
    # About three standard errors of the median, from the median absolute deviation.
    noise_a = 6 * median(abs(each - current_a) for each in later) / math.sqrt(len(later))
    if excess_a(current_a) > noise_a:
        return reads("flowing", current_a)
    if watched_s < 2 * (_SETTLING_S + filter_s):
        return None
    return _Finding("unverified", f"{name} is too noisy to tell, at {current_a:+.3f} A")
