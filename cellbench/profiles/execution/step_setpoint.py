"""The setpoint of one step, from moment to moment."""

import math
from collections.abc import Callable

from cellbench.profiles.bench_capabilities import (
    CHARGE,
    DIRECTION_NAMES,
    DISCHARGE,
    BenchCapabilities,
)
from cellbench.profiles.execution.regulator import Regulator
from cellbench.profiles.execution.resistance import Resistance
from cellbench.profiles.steps import CellReading, Step, Voltage
from cellbench.setpoint import OFF, Setpoint

_SMOOTHING_S = 0.3
_CHANGE_THAT_MATTERS = 0.002
_AT_LIMIT_V = 0.005
_REVERSING_V = 0.010


class StepSetpoint:
    """`report(topic, text)` is told whenever the battery gets less than the step asks for."""

    def __init__(
        self,
        step: Step,
        capabilities: BenchCapabilities,
        resistance: Resistance,
        reading: CellReading,
        share: float,
        report: Callable[[str, str], None],
        soak_c: float | None,
    ) -> None:
        self.setpoint = OFF
        self.direction = 0
        self._step = step
        self._capabilities = capabilities
        self._resistance = resistance
        self._report = report
        self._share = 0.0
        self._wanted_a = 0.0
        self._bms_limit_a = math.inf
        self._is_soaked_cold = capabilities.is_too_cold_to_charge(soak_c)
        self._is_cold = False
        self._changed_s = math.inf
        self._last_s = reading.time_s
        self._limit: Voltage | None = None
        self._limit_v: float | None = None
        self._regulator: Regulator | None = None
        # Unseen, the battery is taken to be at the voltage that gives the least current.
        least_v = capabilities.empty_v if step.unit == "Ohm" else capabilities.full_v
        self._cell_v = reading.mean_v if reading.mean_v > 0 else least_v
        if step.kind != "rest":
            self.set_share(share if step.direction else self._hold_direction(reading), reading)
        limit, is_one_way = self._limit, step.kind == "hold" and len(step.limits) == 1
        if is_one_way and limit and limit.headroom_v(reading) < -2 * _REVERSING_V:
            report("limit", f"the battery is past {limit.text}, and the step cannot bring it back")

    @property
    def is_climbing(self) -> bool:
        """True while the current is low only because the regulator has yet to raise it."""
        return self._regulator is not None and self._regulator.is_climbing

    @property
    def is_held_by_regulator(self) -> bool:
        """True where no instrument holds the voltage, so that sensor noise moves the current."""
        return self._regulator is not None and self._limit is not None and self._limit_v is None

    @property
    def is_held_by_bms(self) -> bool:
        return self._wanted_a == self._bms_limit_a

    def is_at_limit(self, reading: CellReading, within_v: float) -> bool:
        return self._limit is not None and self._limit.headroom_v(reading) <= within_v

    def headroom_v(self, reading: CellReading) -> float:
        """Return NaN where the step has no voltage limit."""
        return self._limit.headroom_v(reading) if self._limit else math.nan

    def set_share(self, share: float, reading: CellReading) -> None:
        """Ask for this share of the step's level; positive charges."""
        if self.setpoint.on and share == self._share:
            return
        self._share = share
        self.direction = direction = (share > 0) - (share < 0)
        self._limit = next((v for v in self._step.limits if v.direction == direction), None)
        self._bms_limit_a = reading.limit_a(direction)
        self._is_cold = self._is_cold_at(reading)
        self._wanted_a = self._demand_a()
        self._choose_control()
        if self._regulator:
            self._regulator.begin(self._wanted_a, reading)
        self._publish()

    def took_effect(self, now_s: float) -> None:
        self._changed_s = now_s
        if self._regulator:
            self._regulator.begin_round(now_s)

    def update(self, reading: CellReading, may_regulate: bool) -> None:
        step = self._step
        if step.cycle and not self._is_cold and self._is_cold_at(reading):
            self._is_cold = True  # within a row, which may be long
            self._wanted_a = self._demand_a()
            self._publish()
        if self.direction and (limit_a := reading.limit_a(self.direction)) != self._bms_limit_a:
            self._bms_limit_a, before_a = limit_a, self._wanted_a
            self._wanted_a = self._demand_a()
            if (regulator := self._regulator) and before_a < min(
                self._wanted_a, regulator.allowed_a
            ):
                regulator.begin(self._wanted_a, reading)  # or the rise could pass the voltage
            self._publish()
        if step.unit != "A" and reading.mean_v > 0:
            weight = min(0.5, (reading.time_s - self._last_s) / _SMOOTHING_S)
            self._cell_v += weight * (reading.mean_v - self._cell_v)
            self._last_s = reading.time_s
            wanted_a = self._demand_a()
            if abs(wanted_a - self._wanted_a) > _CHANGE_THAT_MATTERS * wanted_a:
                self._wanted_a = wanted_a
                self._publish()
        if may_regulate and (regulator := self._regulator):
            before_a = regulator.allowed_a
            regulator.update(self._wanted_a, reading)
            if regulator.allowed_a != before_a:
                self._publish()
        if self._limit:
            self._watch_limit(self._limit, reading)

    def _is_cold_at(self, reading: CellReading) -> bool:
        return self._is_soaked_cold or self._capabilities.is_nearly_too_cold(reading.coldest_c)

    def _hold_direction(self, reading: CellReading) -> int:
        limits = self._step.limits
        error_v = limits[0].headroom_v(reading) * limits[0].direction
        if len(limits) == 1 or math.isnan(error_v):
            return limits[0].direction
        needed_a = reading.current_a + error_v / self._resistance.likely_ohm
        return DISCHARGE if needed_a < 0 else CHARGE

    def _demand_a(self) -> float:
        wanted_a = self._bench_demand_a()
        if wanted_a <= self._bms_limit_a:
            return wanted_a
        if self._step.kind != "hold":
            name = DIRECTION_NAMES[self.direction]
            self._report("bms", f"the BMS limits the {name} current to {self._bms_limit_a:g} A")
        return self._bms_limit_a

    def _bench_demand_a(self) -> float:
        if not self.direction:
            return 0.0
        most_a = self._capabilities.most_a(self.direction)
        if self._step.kind == "hold":
            return most_a
        if self._is_cold and self.direction == CHARGE != self._step.direction:
            self._report("cold", "regeneration is left out, because the battery is too cold")
            return 0.0
        wanted_a = abs(self._share) * self._step.current_at(
            self._cell_v * self._capabilities.series
        )
        if wanted_a > most_a * (1 + _CHANGE_THAT_MATTERS):
            name = DIRECTION_NAMES[self.direction]
            what = (
                "regeneration"
                if self.direction == CHARGE != self._step.direction
                else "the current"
            )
            self._report(
                name, f"{what} is clipped to the {most_a:g} A that the bench can {name} at"
            )
        return min(wanted_a, most_a)

    def _choose_control(self) -> None:
        capabilities, limit, direction = self._capabilities, self._limit, self.direction
        self._regulator = self._limit_v = None
        if not self._bench_demand_a():  # the BMS's limit may lift within the step
            self._limit = None
        elif limit:
            if capabilities.holds_v(direction):
                self._limit_v = limit.cell_v * capabilities.series
            if self._limit_v is None or (limit.any_cell and capabilities.series > 1):
                self._regulator = Regulator(limit, capabilities, self._resistance)
        elif ends := [end.at for end in self._step.voltage_ends if end.at.direction == direction]:
            # The whole current at once could take the voltage past the end condition to a trip.
            end = min(ends, key=lambda at: at.cell_v * direction)
            outer_v = max(
                end.cell_v, capabilities.working_v(direction), key=lambda v: v * direction
            )
            guard = end._replace(cell_v=(outer_v + capabilities.trip_v(direction)) / 2)
            self._regulator = Regulator(guard, capabilities, self._resistance, only_rises=True)

    def _publish(self) -> None:
        size_a = self._wanted_a
        if self._regulator and self._regulator.allowed_a < size_a:
            size_a = self._regulator.allowed_a
            if self._limit:
                self._report_limit(self._limit)
            else:
                self._report("eased", "the current is eased in, so close to the voltage limit")
        forbidden = self._bms_limit_a == 0 and self.direction != 0
        self.setpoint = Setpoint(True, size_a * self.direction + 0.0, self._limit_v, forbidden)

    def _watch_limit(self, limit: Voltage, reading: CellReading) -> None:
        headroom_v = limit.headroom_v(reading)
        if not headroom_v < _AT_LIMIT_V:
            return
        flowing_a = reading.current_a * self.direction
        if flowing_a < 0.98 * self._wanted_a:
            self._report_limit(limit)
        if (
            len(self._step.limits) == 2
            and headroom_v < -_REVERSING_V
            and flowing_a < self._capabilities.no_current_a
            and reading.time_s - self._changed_s > self._capabilities.settling_s
            and self._can_reverse(limit, reading)
        ):
            self.set_share(-self._share, reading)
            self.took_effect(reading.time_s)

    @staticmethod
    def _can_reverse(limit: Voltage, reading: CellReading) -> bool:
        # Cells on both sides of the target would send a hold to and fro for ever.
        return limit._replace(direction=-limit.direction).headroom_v(reading) > 0

    def _report_limit(self, limit: Voltage) -> None:
        if self._step.cycle:
            what = "regeneration" if limit.direction == CHARGE else "its discharge"
            self._report("limit", f"{what} is clipped, because the battery is nearly {limit.text}")
        elif self._step.kind != "hold" and not self._step.current_ends:
            self._report("limit", f"held at the voltage limit ({limit.text}), with less current")
