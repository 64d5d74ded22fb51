"""What a profile needs to know about a bench and its battery."""

import math
from dataclasses import dataclass
from functools import cached_property

# A direction is the sign of the current.
CHARGE = 1
DISCHARGE = -1
DIRECTION_NAMES = {CHARGE: "charge", DISCHARGE: "discharge"}

_MOST_LIMITS_PER_C = 5
_COLD_MARGIN_C = 1.0


def margin_scale_a(capacity_ah: float, limit_a: float) -> float:
    """Return the current that margins and tolerances are shares of: 1C, capped by a limit."""
    return min(capacity_ah, _MOST_LIMITS_PER_C * limit_a or math.inf)


@dataclass(frozen=True)
class BenchCapabilities:
    """Voltages are per cell. Limits are where a test trips; ratings are the instruments'.

    `holds_charge_v` and `holds_discharge_v` say that the instrument itself regulates
    `Setpoint.voltage_v` at the battery.
    """

    capacity_ah: float
    series: int
    full_v: float
    empty_v: float
    cell_min_v: float
    cell_max_v: float
    charge_max_a: float
    discharge_max_a: float
    can_charge: bool
    can_discharge: bool
    holds_charge_v: bool
    holds_discharge_v: bool
    charge_rating_a: float = math.inf
    discharge_rating_a: float = math.inf
    temperature_min_c: float = -math.inf
    temperature_max_c: float = math.inf
    charge_temperature_min_c: float = -math.inf
    chamber_range_c: tuple[float, float] | None = None
    chamber_is_manual: bool = False
    measures_ambient: bool = True
    measures_temperature: bool = True
    may_charge: bool = True  # False for a self-test while charge_temperature_min_c is unmeasured
    estimates_soc: bool = True
    has_bms_soc: bool = True
    # How long after a change a sample may still show what went before, and its current after that.
    settling_s: float = 1.5
    filter_lag_s: float = 0.0
    # From the cell's model, for forecasts alone: SoC with its voltage at rest, and the resistance.
    ocv_curve: tuple[tuple[float, float], ...] = ()
    cell_ohm: float | None = None

    def most_a(self, direction: int) -> float:
        """Return the largest current that may be asked for; 0 where the bench has no means."""
        if direction == CHARGE:
            return (
                min(self.charge_max_a, self.charge_rating_a)
                if self.can_charge and self.may_charge
                else 0.0
            )
        return min(self.discharge_max_a, self.discharge_rating_a) if self.can_discharge else 0.0

    def why_not(self, direction: int) -> str:
        """Say why `most_a` is 0."""
        name = DIRECTION_NAMES[direction]
        if not (self.can_charge if direction == CHARGE else self.can_discharge):
            return f"this bench has no instrument that can {name}"
        if not (self.charge_max_a if direction == CHARGE else self.discharge_max_a):
            return f"limits.{name}_max_a is 0"
        return "nothing measures the temperature, and charge_temperature_min_c is not waived"

    def is_too_cold_to_charge(self, soak_c: float | None) -> bool:
        """Judge by the temperature that the chamber was last set to, whatever a sensor says."""
        return soak_c is not None and soak_c <= self.charge_temperature_min_c

    def is_nearly_too_cold(self, coldest_c: float) -> bool:
        """For a charge that can be left out, so that a sensor's noise does not trip the test."""
        return coldest_c < self.charge_temperature_min_c + _COLD_MARGIN_C

    @property
    def offset_a(self) -> float:
        """A current in a rest that is more likely the sensor's offset than a drain."""
        return 2.5 * self.no_current_a

    def holds_v(self, direction: int) -> bool:
        return self.holds_charge_v if direction == CHARGE else self.holds_discharge_v

    def working_v(self, direction: int) -> float:
        return self.full_v if direction == CHARGE else self.empty_v

    def trip_v(self, direction: int) -> float:
        return self.cell_max_v if direction == CHARGE else self.cell_min_v

    @property
    def nominal_v(self) -> float:
        """A guess at the whole battery's mean voltage."""
        return self.series * (self.empty_v + 0.65 * (self.full_v - self.empty_v))

    @cached_property
    def scale_a(self) -> float:
        return margin_scale_a(self.capacity_ah, max(self.charge_max_a, self.discharge_max_a))

    @cached_property
    def no_current_a(self) -> float:
        """A current that cannot be told from the noise of a BMS."""
        return self.scale_a / 250
