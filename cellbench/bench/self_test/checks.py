"""The five checks of each direction. docs/self-test.md gives their criteria.

A check passes or fails only where the measurement's uncertainty leaves no doubt.
"""

import math
import statistics
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from cellbench.bench.config import Bench
from cellbench.bench.leads import LeadResistance
from cellbench.bench.self_test.observations import Observations, Pulse, TimedReading
from cellbench.drivers.outputs import OutputState
from cellbench.profiles import BenchCapabilities, Verdict
from cellbench.profiles.bench_capabilities import CHARGE, DIRECTION_NAMES, DISCHARGE
from cellbench.sample import Quantity, Sample, known

CHECKS = ("sign", "scale", "lead resistance", "reading rate", "switch-off time")

_SCALE_ERROR = 0.05
_SWITCH_OFF_S = 1.0
_FLOWING = 0.25  # of a current: a reading above this shows it, and one below does not
_WRONG_WAY_V = 0.01  # per cell
_SETTLING_S = 0.7
_REST_S = 2.0
_FILTER_SETTLING = 4  # time constants
_RATED_PER_STEP = 5000  # an instrument's readings have about four digits at full scale
_LEADS_ERROR = 0.25
_USUAL_SHARE, _LONGEST_SHARE = 0.5, 0.8  # of a reading's time-out
_MORE_CURRENT = "A larger 'current' resolves more"
_TOO_SHORT = "no reading had settled before the current ended"

_Finding = tuple[bool | None, str]


class _Mean(NamedTuple):
    value: float
    uncertainty: float


def judge(
    seen: Observations,
    bench: Bench,
    capabilities: BenchCapabilities,
    outputs: dict[str, OutputState],
    end_s: float,
) -> list[Verdict]:
    """Also of a test that tripped, as one does on a wrong sign."""
    verdicts = []
    for direction in (DISCHARGE, CHARGE):
        name = DIRECTION_NAMES[direction]
        pulses = [each for each in seen.pulses if each.current_a * direction > 0]
        if not pulses:
            why = "no current was switched on: the test ended first, or the battery is "
            why += "full" if direction == CHARGE else "empty"
            if not capabilities.most_a(direction):
                why = capabilities.why_not(direction)
            verdicts.append(Verdict(f"{name}: every check", None, why))
            continue
        longest = max(pulses, key=lambda each: min(each.off_asked_s, end_s) - each.level_s)
        checks = _Checks(longest, seen, bench, capabilities.most_a(direction), end_s)
        findings = (
            checks.sign(),
            checks.scale(),
            checks.lead_resistance(),
            checks.reading_rate(),
            checks.switch_off_time(outputs.get(longest.instrument.role) == "off"),
        )
        verdicts += [
            Verdict(f"{name}: {check}", *finding)
            for check, finding in zip(CHECKS, findings, strict=True)
        ]
    return verdicts


def _mean(values: Iterable[float], resolution: float = 0.0) -> _Mean | None:
    """The median, which one bad reading does not move, with about three standard errors."""
    if not (readings := known(tuple(values))):
        return None
    middle = statistics.median(readings)
    deviation = statistics.median(abs(each - middle) for each in readings)
    return _Mean(middle, resolution / 2 + 5 * deviation / math.sqrt(len(readings)))


def _within(error: float, uncertainty: float, allowed: float) -> bool | None:
    if abs(error) + uncertainty <= allowed:
        return True
    return False if abs(error) - uncertainty > allowed else None


class _Checks:
    def __init__(
        self, pulse: Pulse, seen: Observations, bench: Bench, most_a: float, end_s: float
    ) -> None:
        devices, instrument, bms = seen.devices, pulse.instrument, bench.signal_map
        self._pulse, self._bench, self._most_a = pulse, bench, most_a
        self._devices, self._instrument = devices, instrument
        self._name = f"the {instrument.role}"
        self._set_a, self._direction = pulse.current_a, math.copysign(1, pulse.current_a)
        self._end_s = min(pulse.off_asked_s, end_s)
        self._next_on_s = min(
            (p.on_s for p in seen.pulses if p.on_s > pulse.on_s), default=math.inf
        )
        self._samples, self._readings = list(seen.samples), list(seen.readings(instrument))
        # A BMS that is sent the instruments' readings only repeats them.
        self._has_bms = bms is not None and not any(each.needs_instrument for each in bms.outgoing)
        self._has_voltmeter = self._has_bms or (
            bms is None and instrument.role == "supply" and "load" in devices.power.instruments
        )
        self._step_a, self._step_v = (
            bms.resolution(each) if bms else 0.0 for each in (Quantity.CURRENT, Quantity.VOLTAGE)
        )
        filtering_s = _FILTER_SETTLING * bench.filter_s
        self._bms_lag_s = max(devices.interval_s, _usual_interval_s(self._samples)) + filtering_s
        own_lag_s = instrument.table.reading_period_s
        steady_s = pulse.level_s + max(_SETTLING_S + self._bms_lag_s, own_lag_s + _SETTLING_S / 4)
        self._steady = steady_s, self._end_s
        earlier_s = [p.off_s for p in seen.pulses if p.on_s < pulse.on_s]
        rested_s = max(earlier_s, default=-math.inf) + max(self._bms_lag_s, own_lag_s)
        self._rest = max(rested_s, pulse.on_s - _REST_S), pulse.on_s

        self._own_a = _mean(each.current_a for each in self._own(*self._steady))
        self._bms_a = None
        if self._has_bms:
            self._bms_a = _mean((s.current_a for s in self._rows(*self._steady)), self._step_a)
        offset_a = _mean((s.current_a for s in self._rows(*self._rest)), self._step_a)
        self._offset_a = offset_a or _Mean(devices.bms_offset_a, self._step_a)

    def sign(self) -> _Finding:
        if not self._own_a:
            return None, _TOO_SHORT
        currents_a, said = [self._own_a.value], self._currents()
        if self._shows_current(currents_a[0]) and currents_a[0] * self._direction < 0:
            return False, f"{said}. Check the 'kind' of its command table"
        if self._bms_a:
            currents_a.append(self._bms_a.value - self._offset_a.value)
            is_clear = abs(currents_a[1]) > self._bms_a.uncertainty + self._offset_a.uncertainty
            if is_clear and self._shows_current(currents_a[1]) and currents_a[1] * self._set_a < 0:
                return False, f"{said}. Change 'positive' for the BMS's current"
        before_v, during_v = self._battery_v(self._rest), self._battery_v(self._steady)
        if before_v and during_v:
            change_v = during_v.value - before_v.value
            said += f"; the voltage moved by {1000 * change_v:+.0f} mV"
            least_v = _WRONG_WAY_V * self._bench.settings.battery.series
            if -change_v * self._direction > least_v + before_v.uncertainty + during_v.uncertainty:
                return False, f"{said}, the wrong way. Check the wiring and the command table"
        if self._has_bms and not self._bms_a:
            return None, _TOO_SHORT
        if not all(map(self._shows_current, currents_a)):
            return None, f"{said}; that is too little to show a sign"
        return True, said

    def scale(self) -> _Finding:
        if not (own_a := self._own_a):
            return None, _TOO_SHORT
        said, size_a = self._currents(), abs(self._set_a)
        step_a = self._instrument.rating.current_a / _RATED_PER_STEP
        allowed_a = _SCALE_ERROR * size_a
        own_error_a = abs(own_a.value) - size_a
        if abs(own_error_a) - own_a.uncertainty - step_a > allowed_a:
            return False, f"{said}. Check for an open lead, a voltage limit, or a wrong range"
        if not self._has_bms:
            return None, f"{said}; no second meter reads the current"
        if not self._bms_a:
            return None, _TOO_SHORT
        error_a = abs(self._bms_a.value - self._offset_a.value) - abs(own_a.value)
        uncertainty_a = self._bms_a.uncertainty + self._offset_a.uncertainty + own_a.uncertainty
        said += f"; less its offset, the BMS is {100 * error_a / size_a:+.1f} % off"
        if abs(error_a) - uncertainty_a - step_a > allowed_a:
            return False, f"{said}. Check the scale of the BMS's current, and both calibrations"
        if _within(error_a, uncertainty_a, allowed_a) and abs(own_error_a) <= allowed_a:
            return True, said
        percent = 100 * (uncertainty_a + step_a) / size_a
        return None, f"{said}, give or take {percent:.0f} %. {_MORE_CURRENT}"

    def lead_resistance(self) -> _Finding:
        if not self._has_voltmeter:
            return None, "no second meter reads the voltage at the battery"
        drop_v, settings = self._difference_v(self._steady), self._instrument.settings
        if not (drop_v and self._own_a):
            return None, _TOO_SHORT
        if not self._shows_current(size_a := abs(self._own_a.value)):
            return None, "too little current flowed"
        if self._bms_a and not self._shows_current(self._bms_a.value - self._offset_a.value):
            return None, "the BMS shows no current, so its voltage may be frozen too"
        battery_v = self._battery_v(self._steady)
        assert battery_v
        tolerance_v = self._devices.tolerances.voltage_v(battery_v.value)
        offset_v = self._difference_v(self._rest)
        if not offset_v or abs(offset_v.value) > tolerance_v:  # it sees no battery while off
            offset_v = _Mean(0.0, 0.005 + 0.001 * battery_v.value)
        across_v = (drop_v.value - offset_v.value) * self._direction - settings.unsensed_drop_v(0)
        uncertainty_v = drop_v.uncertainty + offset_v.uncertainty
        leads = LeadResistance(may_have_diode=False)  # a declared one is taken off already
        leads.measure((size_a, size_a), (across_v - uncertainty_v, across_v + uncertainty_v), 0.0)
        assert leads.ohm
        ohm, uncertainty_ohm = sum(leads.ohm) / 2, (leads.ohm[1] - leads.ohm[0]) / 2
        declared_ohm = 0.0 if settings.remote_sense else settings.lead_resistance_ohm
        allowed_ohm = max(_LEADS_ERROR * declared_ohm, tolerance_v / self._most_a)
        expected = "with remote sense" if settings.remote_sense else "as declared"
        said = (
            f"{round(1000 * ohm)} +- {1000 * uncertainty_ohm:.0f} mOhm; {1000 * declared_ohm:.0f} "
            f"mOhm {expected}, and {1000 * allowed_ohm:.0f} mOhm of difference is allowed"
        )
        passed = _within(ohm - declared_ohm, uncertainty_ohm, allowed_ohm)
        if passed is not False:
            return passed, said if passed else f"{said}. {_MORE_CURRENT}"
        if settings.remote_sense:
            return False, f"{said}. Check that the sense leads reach the battery"
        diode = " and diode_drop_v" if self._instrument.role == "supply" else ""
        if ohm < 0:
            return False, f"{said}. Check both meters' voltages{diode}"
        remedy = f"set {self._name}'s lead_resistance_ohm to {ohm:.3f}"
        return False, f"{said}. Check the contacts{diode}, or {remedy}"

    def reading_rate(self) -> _Finding:
        """Of the readings that the limits are judged on, while the current flows."""
        bms, on_s = self._bench.signal_map, self._pulse.on_s
        rows, findings = self._rows(on_s, self._end_s), []
        for quantity, times_s in (
            (Quantity.CURRENT, {round(row.time_s - row.ages_s.current, 3) for row in rows}),
            (Quantity.VOLTAGE, {round(row.time_s - row.ages_s.voltage, 3) for row in rows}),
        ):
            timeout_s = (bms and bms.own_timeout_s(quantity)) or self._bench.stale_s
            gaps_s = [b - a for a, b in pairwise(sorted(times_s))]
            longest_s = max([*gaps_s, self._end_s - max(times_s, default=on_s)])
            usual_s = statistics.median(gaps_s or [longest_s])
            share = max(usual_s / _USUAL_SHARE, longest_s / _LONGEST_SHARE) / timeout_s
            findings.append((round(share, 2), usual_s, longest_s, timeout_s, len(gaps_s)))
        share, usual_s, longest_s, timeout_s, count = max(findings)
        said = (
            f"a reading from the {'BMS' if bms else 'instruments'} every {usual_s:.2f} s, and at "
            f"worst after {longest_s:.2f} s; the time-out is {timeout_s:g} s"
        )
        if share > 1:
            return False, f"{said}. Check the link, or raise limits.stale_s"
        if count < 3 or not self._own_a:
            return None, _TOO_SHORT
        return (True, said) if bms else self._renewal(said, timeout_s)

    def _renewal(self, said: str, timeout_s: float) -> _Finding:
        """An instrument may answer at once, with an old reading."""
        own = self._own(self._pulse.on_s, self._end_s)
        changes_s = [b.time_s for a, b in pairwise(own) if a[1:] != b[1:]]
        renewal_s = min((b - a for a, b in pairwise(changes_s)), default=math.inf)
        allowed_s = _USUAL_SHARE * timeout_s
        if min(renewal_s, self._instrument.table.reading_period_s) <= allowed_s:
            return True, said
        if len(changes_s) < 3:
            return None, f"{said}; but the values changed too seldom to show that they are new"
        said += f"; but {self._name}'s values change only every {renewal_s:.1f} s"
        return False, f"{said}. The limits lag by that much: add a BMS, or raise limits.stale_s"

    def switch_off_time(self, is_confirmed_off: bool) -> _Finding:
        pulse, asked_s = self._pulse, self._pulse.off_asked_s
        if not is_confirmed_off:
            return False, f"{self._name} is not confirmed off. Disconnect the battery by hand"
        read_back_s = pulse.off_s - asked_s
        said = f"read back as off after {read_back_s:.2f} s"
        slow = f"; {_SWITCH_OFF_S:g} s is allowed. Check the link, and the trace"
        after: Sequence[Sample | TimedReading] = []
        meter, flowed_a, offset_a = self._name, self._own_a, 0.0
        lag_s = self._instrument.table.reading_period_s
        if self._has_bms:
            meter, flowed_a, offset_a = "the BMS", self._bms_a, self._offset_a.value
            after, lag_s = self._rows(asked_s, self._next_on_s), self._bms_lag_s
        elif self._instrument.table.reads_while_off == "battery":
            after = self._own(asked_s, self._next_on_s)
        if not (after and flowed_a and self._shows_current(flowed_a.value - offset_a)):
            if read_back_s > _SWITCH_OFF_S:
                return False, said + slow
            return None, f"{said}; no meter followed the current to its end"
        least_a = _FLOWING * abs(flowed_a.value - offset_a)
        flowing = [abs(each.current_a - offset_a) > least_a for each in after]
        # One bad reading among zeros is no current.
        last = max(
            (n for n, now in enumerate(flowing) if now and (not n or flowing[n - 1])), default=-1
        )
        shown_s = after[last].time_s - asked_s if last >= 0 else 0.0
        if last + 1 == len(after):
            ended_s, said = math.inf, f"{said}; {meter} still read current after {shown_s:.2f} s"
        else:
            ended_s = after[last + 1].time_s - asked_s
            said += f"; {meter} read no current after {ended_s:.2f} s"
        if ended_s <= _SWITCH_OFF_S:
            return True, said
        if max(shown_s - lag_s, read_back_s) > _SWITCH_OFF_S:
            return False, said + slow
        return None, f"{said}, but it is too slow to show {_SWITCH_OFF_S:g} s"

    def _currents(self) -> str:
        assert self._own_a
        said = f"{self._set_a:+.3f} A set, {self._name} reads {self._own_a.value:+.3f} A"
        return f"{said}, the BMS {self._bms_a.value:+.3f} A" if self._bms_a else said

    def _shows_current(self, current_a: float) -> bool:
        return abs(current_a) > _FLOWING * abs(self._set_a)

    def _rows(self, start_s: float, end_s: float) -> list[Sample]:
        return [each for each in self._samples if start_s < each.time_s <= end_s]

    def _own(self, start_s: float, end_s: float) -> list[TimedReading]:
        return [each for each in self._readings if start_s < each.time_s <= end_s]

    def _battery_v(self, span: tuple[float, float]) -> _Mean | None:
        rows = [row for row in self._rows(*span) if row.time_s - row.ages_s.voltage > span[0]]
        return _mean((row.voltage_v for row in rows), self._step_v)

    def _difference_v(self, span: tuple[float, float]) -> _Mean | None:
        """The instrument's voltage less the battery's."""
        ours, theirs = self._battery_v(span), _mean(each.voltage_v for each in self._own(*span))
        if not (ours and theirs):
            return None
        return _Mean(theirs.value - ours.value, theirs.uncertainty + ours.uncertainty)


def _usual_interval_s(samples: list[Sample]) -> float:
    gaps_s = [b.time_s - a.time_s for a, b in pairwise(samples) if b.time_s > a.time_s]
    return statistics.median(gaps_s or [0.0])
