"""The five checks of each direction. docs/self-test.md gives their criteria.

A check passes or fails only where the measurement's uncertainty leaves no doubt.
"""

import math
import statistics
from itertools import pairwise

from cellbench.bench.config import Bench
from cellbench.bench.leads import LeadResistance
from cellbench.bench.self_test.observations import Observations, Pulse
from cellbench.bench.self_test.readings import Mean, Series, main_series, own_series, second_series
from cellbench.drivers.outputs import OutputState
from cellbench.profiles import BenchCapabilities, Verdict
from cellbench.profiles.bench_capabilities import CHARGE, DIRECTION_NAMES, DISCHARGE
from cellbench.sample import Quantity

CHECKS = ("sign", "scale", "lead resistance", "reading rate", "switch-off time")

_SCALE_ERROR = 0.05
_SWITCH_OFF_S = 1.0
_FLOWING = 0.25  # of a current: a reading above this shows it, and one below does not
_WRONG_WAY_V = 0.01  # per cell
_RATED_PER_STEP = 5000  # an instrument's readings have about four digits at full scale
_OFFSET_V, _GAIN_ERROR = 0.005, 0.001  # between two voltmeters that cannot be compared at rest
_LEADS_ERROR = 0.25
_USUAL_SHARE, _LONGEST_SHARE = 0.5, 0.8  # of a reading's time-out
_MORE_CURRENT = "A larger 'current' resolves more"
_TOO_SHORT = "no reading had settled before the current ended"

_Finding = tuple[bool | None, str]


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


def has_seen_current(verdicts: list[Verdict]) -> bool:
    """Unless a sign was confirmed, a self-test has shown too little to end as a success."""
    return any(each.passed and each.expectation.endswith(": sign") for each in verdicts)


def _within(error: Mean, allowed: float, slack: float = 0.0) -> bool | None:
    """`slack` is a further doubt, which can keep it from failing but not from passing."""
    if abs(error.value) + error.uncertainty <= allowed:
        return True
    return False if abs(error.value) - error.uncertainty - slack > allowed else None


class _Checks:
    def __init__(
        self, pulse: Pulse, seen: Observations, bench: Bench, most_a: float, end_s: float
    ) -> None:
        self._pulse, self._seen, self._bench, self._most_a = pulse, seen, bench, most_a
        self._instrument = instrument = pulse.instrument
        self._name = f"the {instrument.role}"
        self._direction = math.copysign(1, pulse.current_a)
        self._end_s = min(pulse.off_asked_s, end_s)
        others = seen.pulses
        self._next_on_s = min((p.on_s for p in others if p.on_s > pulse.on_s), default=math.inf)
        self._off_since_s = max((p.off_s for p in others if p.on_s < pulse.on_s), default=-math.inf)
        self._own_ammeter = own_series(seen, instrument, Quantity.CURRENT)
        self._own_voltmeter = own_series(seen, instrument, Quantity.VOLTAGE)
        self._ammeters = second_series(seen, bench, instrument, Quantity.CURRENT)
        self._voltmeters = second_series(seen, bench, instrument, Quantity.VOLTAGE)
        self._own_a = self._during(self._own_ammeter)

    def sign(self) -> _Finding:
        end = "full" if self._direction == CHARGE else "empty"
        too_short = f"{_TOO_SHORT}. Is the battery nearly {end}, or 'time' too short?"
        if not (own_a := self._own_a):
            return None, too_short
        said, currents_a = self._currents(), [own_a, *map(self._flowed_a, self._ammeters)]
        remedies = ["Check the 'kind' of its command table"]
        remedies += [f"Change 'positive' for the current of {e.name}" for e in self._ammeters]
        for current_a, remedy in zip(currents_a, remedies, strict=True):
            if (
                current_a
                and self._shows_current(current_a)
                and current_a.value * self._direction < 0
            ):
                return False, f"{said}. {remedy}"
        voltmeter = [*self._voltmeters, self._own_voltmeter][0]
        before_v, during_v = self._before(voltmeter), self._during(voltmeter)
        if before_v and during_v:
            change_v = during_v.less(before_v)
            said += f"; the voltage moved by {1000 * change_v.value:+.0f} mV"
            least_v = _WRONG_WAY_V * self._bench.settings.battery.series + change_v.uncertainty
            if -change_v.value * self._direction > least_v:
                return False, f"{said}, the wrong way. Check the wiring and the command table"
        if not all(currents_a):
            return None, too_short
        if not all(each and self._shows_current(each) for each in currents_a):
            return None, f"{said}; that is too little to show a sign"
        return True, said

    def scale(self) -> _Finding:
        if not (own_a := self._own_a):
            return None, _TOO_SHORT
        said, size_a = self._currents(), abs(self._pulse.current_a)
        step_a = self._instrument.rating.current_a / _RATED_PER_STEP
        allowed_a = _SCALE_ERROR * size_a
        errors_a = [Mean(abs(own_a.value) - size_a, own_a.uncertainty)]
        if _within(errors_a[0], allowed_a, step_a) is False:
            return False, f"{said}. Check for an open lead, a voltage limit, or a wrong range"
        if not self._ammeters:
            return None, f"{said}; no second meter reads the current"
        for meter in self._ammeters:
            if flowed_a := self._flowed_a(meter):
                error_a = abs(flowed_a.value) - abs(own_a.value)
                errors_a.append(Mean(error_a, flowed_a.uncertainty + own_a.uncertainty))
                said += f"; less its offset, {meter.name} is {100 * error_a / size_a:+.1f} % off"
                if _within(errors_a[-1], allowed_a, step_a) is False:
                    return False, f"{said}. Check its scale, and both calibrations"
        if len(errors_a) <= len(self._ammeters):
            return None, _TOO_SHORT
        if all(_within(each, allowed_a) for each in errors_a):
            return True, said
        percent = 100 * (max(each.uncertainty for each in errors_a) + step_a) / size_a
        return None, f"{said}, give or take {percent:.0f} %. {_MORE_CURRENT}"

    def lead_resistance(self) -> _Finding:
        if not self._voltmeters:
            return None, "no second meter reads the voltage at the battery"
        voltmeter, settings = self._voltmeters[0], self._instrument.settings
        own_v, battery_v = self._during(self._own_voltmeter), self._during(voltmeter)
        if not (own_v and battery_v and self._own_a):
            return None, _TOO_SHORT
        if not self._shows_current(self._own_a):
            return None, "too little current flowed"
        for meter in (each for each in self._ammeters if each.name == voltmeter.name):
            if (flowed_a := self._flowed_a(meter)) and not self._shows_current(flowed_a):
                return None, f"{meter.name} shows no current, so its voltage may be frozen too"
        tolerance_v = self._seen.devices.tolerances.voltage_v(battery_v.value)
        ours_v, theirs_v = self._before(self._own_voltmeter), self._before(voltmeter)
        offset_v = ours_v.less(theirs_v) if ours_v and theirs_v else None
        if not offset_v or abs(offset_v.value) > tolerance_v:  # it sees no battery while off
            offset_v = Mean(0.0, _OFFSET_V + _GAIN_ERROR * battery_v.value)
        drop_v, doubt_v = own_v.less(battery_v).less(offset_v)
        drop_v, size_a = (
            drop_v * self._direction - settings.unsensed_drop_v(0),
            abs(self._own_a.value),
        )
        leads = LeadResistance(may_have_diode=False)  # a declared one is taken off already
        leads.measure((size_a, size_a), (drop_v - doubt_v, drop_v + doubt_v), 0.0)
        assert leads.ohm
        ohm = Mean(sum(leads.ohm) / 2, (leads.ohm[1] - leads.ohm[0]) / 2)
        return self._against_declared(ohm, tolerance_v)

    def _against_declared(self, ohm: Mean, tolerance_v: float) -> _Finding:
        settings = self._instrument.settings
        declared_ohm = 0.0 if settings.remote_sense else settings.lead_resistance_ohm
        allowed_ohm = max(_LEADS_ERROR * declared_ohm, tolerance_v / self._most_a)
        expected = "with remote sense" if settings.remote_sense else "as declared"
        said = (
            f"{round(1000 * ohm.value)} +- {1000 * ohm.uncertainty:.0f} mOhm; "
            f"{1000 * declared_ohm:.0f} mOhm {expected}, and {1000 * allowed_ohm:.0f} mOhm of "
            "difference is allowed"
        )
        passed = _within(ohm.less(Mean(declared_ohm, 0.0)), allowed_ohm)
        if passed is not False:
            return passed, said if passed else f"{said}. {_MORE_CURRENT}"
        if settings.remote_sense:
            return False, f"{said}. Check that the sense leads reach the battery"
        diode = " and diode_drop_v" if self._instrument.role == "supply" else ""
        if ohm.value < 0:
            return False, f"{said}. Check both meters' voltages{diode}"
        remedy = f"set {self._name}'s lead_resistance_ohm to {ohm.value:.3f}"
        return False, f"{said}. Check the contacts{diode}, or {remedy}"

    def reading_rate(self) -> _Finding:
        """Of the readings that the limits are judged on, while the current flows."""
        bms, on_s, findings = self._bench.signal_map, self._pulse.on_s, []
        for quantity in (Quantity.CURRENT, Quantity.VOLTAGE):
            meter = main_series(self._seen, self._bench, quantity)
            times_s = [time_s for time_s, _ in meter.between(on_s, self._end_s)]
            timeout_s = (bms and bms.own_timeout_s(quantity)) or self._bench.stale_s
            gaps_s = [b - a for a, b in pairwise(times_s)]
            longest_s = max([*gaps_s, self._end_s - max(times_s, default=on_s)])
            usual_s = statistics.median(gaps_s or [longest_s])
            share = max(usual_s / _USUAL_SHARE, longest_s / _LONGEST_SHARE) / timeout_s
            findings.append((round(share, 2), usual_s, longest_s, timeout_s, len(gaps_s)))
        share, usual_s, longest_s, timeout_s, count = max(findings)
        said = (
            f"a reading from {meter.name} every {usual_s:.2f} s, and at worst after "
            f"{longest_s:.2f} s; the time-out is {timeout_s:g} s"
        )
        if share > 1:
            return False, f"{said}. Check the link, or raise limits.stale_s"
        if count < 3 or not self._during(meter):
            return None, _TOO_SHORT
        return (True, said) if bms else self._renewal(said, timeout_s)

    def _renewal(self, said: str, timeout_s: float) -> _Finding:
        """An instrument may answer at once, with an old reading."""
        changes_s = sorted(
            {
                b[0]
                for meter in (self._own_voltmeter, self._own_ammeter)
                for a, b in pairwise(meter.between(self._pulse.on_s, self._end_s))
                if a[1] != b[1]
            }
        )
        renewal_s = min((b - a for a, b in pairwise(changes_s)), default=math.inf)
        if min(renewal_s, self._instrument.table.reading_period_s) <= _USUAL_SHARE * timeout_s:
            return True, said
        if len(changes_s) < 3:
            return None, f"{said}; but the values changed too seldom to show that they are new"
        said += f"; but {self._name}'s values change only every {renewal_s:.1f} s"
        return False, f"{said}. The limits lag by that much: add a BMS, or raise limits.stale_s"

    def switch_off_time(self, is_confirmed_off: bool) -> _Finding:
        """Any meter can fail it. Without that, the quickest to show no current counts."""
        if not is_confirmed_off:
            return False, f"{self._name} is not confirmed off. Disconnect the battery by hand"
        read_back_s = self._pulse.off_s - self._pulse.off_asked_s
        said = f"read back as off after {read_back_s:.2f} s"
        slow = f"; {_SWITCH_OFF_S:g} s is allowed. Check the link, and the trace"
        meters = self._ammeters.copy()
        if self._instrument.table.reads_while_off == "battery":
            meters.append(self._own_ammeter)
        findings = []
        for meter in meters:
            if not (times_s := self._end_of_current_s(meter)):
                continue
            shown_s, gone_s = times_s
            text = f"{said}; {meter.name} read no current after {gone_s:.2f} s"
            if gone_s == math.inf:
                text = f"{said}; {meter.name} still read current after {shown_s:.2f} s"
            if shown_s - meter.lag_s > _SWITCH_OFF_S:
                return False, text + slow
            findings.append((gone_s, text))
        gone_s, text = min(findings, default=(math.inf, said))
        if gone_s <= _SWITCH_OFF_S:
            return True, text
        if read_back_s > _SWITCH_OFF_S:
            return False, text + slow
        if not findings:
            return None, f"{said}; no meter followed the current to its end"
        return None, f"{text}, but it is too slow to show {_SWITCH_OFF_S:g} s"

    def _end_of_current_s(self, meter: Series) -> tuple[float, float] | None:
        """From the decision to switch off: the last reading with current, and the one after."""
        asked_s, flowed_a = self._pulse.off_asked_s, self._flowed_a(meter)
        after = meter.between(asked_s, self._next_on_s)
        if not (after and flowed_a and self._shows_current(flowed_a)):
            return None
        offset_a, least_a = self._offset_a(meter).value, _FLOWING * abs(flowed_a.value)
        flowing = [True, *(abs(value - offset_a) > least_a for _, value in after)]
        times_s = [0.0, *(time_s - asked_s for time_s, _ in after), math.inf]
        # One bad reading among zeros is no current.
        last = max((n for n, pair in enumerate(pairwise(flowing), 1) if all(pair)), default=0)
        return times_s[last], times_s[last + 1]

    def _currents(self) -> str:
        readings = [
            (each.name, self._during(each)) for each in (self._own_ammeter, *self._ammeters)
        ]
        said = [f"{name} reads {mean.value:+.3f} A" for name, mean in readings if mean]
        return ", ".join([f"{self._pulse.current_a:+.3f} A set", *said])

    def _shows_current(self, current_a: Mean) -> bool:
        least_a = max(_FLOWING * abs(self._pulse.current_a), current_a.uncertainty)
        return abs(current_a.value) > least_a

    def _during(self, meter: Series) -> Mean | None:
        return meter.during(self._pulse, self._end_s)

    def _before(self, meter: Series) -> Mean | None:
        return meter.before(self._pulse, self._off_since_s)

    def _offset_a(self, meter: Series) -> Mean:
        """After a short rest, a slow meter has only the rest with which the test began."""
        first_rest = meter.mean(-math.inf, self._seen.pulses[0].on_s)
        return self._before(meter) or first_rest or Mean(0.0, meter.resolution)

    def _flowed_a(self, meter: Series) -> Mean | None:
        during_a = self._during(meter)
        return during_a and during_a.less(self._offset_a(meter))
