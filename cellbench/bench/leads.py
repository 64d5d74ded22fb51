"""The drop across an instrument's leads, as declared or as measured against the BMS. Pure."""

import math

from cellbench.sample import Sample

Range = tuple[float, float]

_WARMING = 0.25  # copper gains this share of its resistance over 65 K
_BETTER = 0.85
_NO_DROP_V, _CLEAR_DROP_V = 0.005, 0.01
_CHECKED_SAMPLES, _WRONG_SAMPLES = 30, 3


class DeclaredLeads:
    """Takes the declared drop off an instrument's voltage. `ohms` are by whether it charges.

    Too large a value would let the battery pass its limits unseen. So it is given up if, at the
    first current, it leaves the battery's voltage moving against that current.
    """

    def __init__(self, ohms: dict[bool, float]) -> None:
        self.are_overstated = False
        self._ohms = ohms
        self._resting_v = math.nan
        self._checked = self._wrong = 0
        self._warning: str | None = None

    def battery_v(self, sample: Sample) -> float:
        return sample.voltage_v - (0.0 if self.are_overstated else self._drop_v(sample))

    def see(self, sample: Sample) -> None:
        if self._checked >= _CHECKED_SAMPLES or self.are_overstated:
            return
        drop_v, battery_v = self._drop_v(sample), self.battery_v(sample)
        if abs(drop_v) < _NO_DROP_V:
            if not self._checked and battery_v == battery_v:
                self._resting_v = battery_v
        elif abs(drop_v) > _CLEAR_DROP_V:
            is_wrong = math.copysign(1, drop_v) * (battery_v - self._resting_v) < -_NO_DROP_V
            self._checked, self._wrong = self._checked + 1, self._wrong + 1 if is_wrong else 0
            if self._wrong >= _WRONG_SAMPLES:
                self.are_overstated = True
                self._warning = (
                    f"lead_resistance_ohm is {self._ohms[sample.current_a > 0]:g}, but the leads "
                    "and the battery together have only "
                    f"{(sample.voltage_v - self._resting_v) / sample.current_a:.3f} Ohm, so it is "
                    "no longer subtracted from the voltage: correct it"
                )

    def take_warning(self) -> str | None:
        warning, self._warning = self._warning, None
        return warning

    def _drop_v(self, sample: Sample) -> float:
        return self._ohms[sample.current_a > 0] * sample.current_a


class LeadResistance:
    """For one instrument and one direction. Currents are sizes, and a drop is positive.

    It is measured at the first current, and again only where that is clearly more exact, as at a
    larger current. So it cannot follow a BMS that drifts away.
    """

    def __init__(self, may_have_diode: bool) -> None:
        self.ohm: Range | None = None
        self._may_have_diode = may_have_diode
        self._at_a = 0.0
        self._uncertainty_ohm = math.inf

    def measure(self, current_a: Range, drop_v: Range, tolerance_v: float) -> None:
        ohms = [each_v / each_a for each_v in drop_v for each_a in current_a]
        uncertainty_ohm = max(ohms) - min(ohms) + tolerance_v / current_a[0]
        if uncertainty_ohm < _BETTER * self._uncertainty_ohm:
            self.ohm = min(ohms), max(ohms)
            self._at_a, self._uncertainty_ohm = current_a[0], uncertainty_ohm

    def allowed_v(self, current_a: Range, tolerance_v: float) -> Range:
        if self.ohm is None:
            return -math.inf, math.inf
        # A diode's drop does not follow the current.
        currents_a = (*current_a, self._at_a) if self._may_have_diode else current_a
        drops_v = [ohm * each_a for ohm in self.ohm for each_a in currents_a]
        # The sensors' offset was measured as resistance, and grows with a larger current.
        slack_v = tolerance_v * max(1.0, current_a[1] / self._at_a - 1)
        slack_v += _WARMING * max(0.0, self.ohm[0]) * max(currents_a)
        return min(drops_v) - slack_v, max(drops_v) + slack_v
