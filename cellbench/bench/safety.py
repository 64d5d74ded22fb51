"""The limits at which a test trips. Pure, and blind to every estimate."""

import math
from itertools import zip_longest

from cellbench.bench.channels import Channels
from cellbench.bench.settings import Battery, Limits
from cellbench.codes import Code
from cellbench.dbc import describe_fault
from cellbench.sample import Channel, Quantity, Sample
from cellbench.setpoint import Setpoint

_GRACE_S = 3.0  # for the instruments to follow a limit that has just fallen
_FORBIDDEN_S = 60.0


class TripError(Exception):
    """The test must stop. The message says why, in plain words."""

    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def _code(limit: Code, value: float) -> Code:
    return Code.INVALID_READING if math.isnan(value) else limit


class Safety:
    """Comparisons are written so that NaN fails them."""

    def __init__(self, limits: Limits, battery: Battery, channels: Channels | None = None) -> None:
        channels = channels or Channels(())
        self._cell_extremes = channels.cell_extremes
        self._temperature_names = [each.name for each in channels.of(Quantity.TEMPERATURE)]
        self._second_readings = [
            (index, each)
            for index, each in enumerate(channels.of(Quantity.AUXILIARY))
            if each.measures in (Quantity.VOLTAGE, Quantity.CELL_VOLTAGE, Quantity.CURRENT)
        ]
        self._limits = limits
        self._series = battery.series
        # A step may ask for exactly the limit, so the trip leaves room for a sensor's error.
        self.charge_trip_a, self.discharge_trip_a = (
            limit_a + max(0.02 * limit_a, limits.scale_a(battery.capacity_ah, sign) / 100)
            for sign, limit_a in ((1, limits.charge_max_a), (-1, limits.discharge_max_a))
        )
        # This is also more than a sensor's usual offset.
        self.harmless_a = limits.scale_a(battery.capacity_ah, 1) / 20

    def check(self, sample: Sample) -> None:
        """Raise TripError if the sample is outside a limit."""
        if sample.faults:
            raise TripError(Code.BMS_FAULT, "; ".join(map(describe_fault, sample.faults)))
        if sample.contactor_closed is False:
            raise TripError(Code.CONTACTOR_OPEN, "the BMS's contactor is open")
        self._check_current(sample.current_a)
        for number, voltage_v in enumerate(sample.cell_voltages_v, 1):
            self._check_cell(voltage_v, number)
        if not (math.isnan(sample.voltage_v) and sample.current_a == 0):
            self._check_cell(sample.voltage_v / self._series, None)
        for temperature_c, name in zip_longest(sample.temperatures_c, self._temperature_names):
            if temperature_c is not None:
                self._check_temperature(temperature_c, name)
        for index, channel in self._second_readings:
            self._check_second(channel, sample.auxiliary[index])
        if sample.current_a > self.harmless_a:
            self._check_warm_enough(sample)

    def permit(self, setpoint: Setpoint, sample: Sample) -> None:
        """Raise TripError if the setpoint must not be applied to a battery in this state."""
        if setpoint.on:
            self._check_current(setpoint.current_a)
            if setpoint.current_a > 0:
                self._check_warm_enough(sample)

    def _check_second(self, channel: Channel, value: float) -> None:
        """NaN is no reading here: a meter that gives none trips by itself."""
        if math.isnan(value):
            return
        try:
            if channel.measures == Quantity.CURRENT:
                self._check_current(value)
            elif channel.cell:
                self._check_cell(value, channel.cell, may_be_extreme=False)
            else:
                self._check_cell(value / self._series, None)
        except TripError as trip:
            name = channel.name or channel.label.rpartition(" / ")[0]
            raise TripError(trip.code, f"by '{name}', {trip}") from None

    def _check_current(self, current_a: float) -> None:
        if not current_a <= self.charge_trip_a:
            limit_a = self._limits.charge_max_a
            raise TripError(
                _code(Code.CHARGE_MAX_A, current_a),
                f"charge current {current_a:.4g} A is above charge_max_a, {limit_a:g} A",
            )
        if not -current_a <= self.discharge_trip_a:
            limit_a = self._limits.discharge_max_a
            raise TripError(
                Code.DISCHARGE_MAX_A,
                f"discharge current {-current_a:.4g} A is above discharge_max_a, {limit_a:g} A",
            )

    def _check_cell(
        self, voltage_v: float, number: int | None, may_be_extreme: bool = True
    ) -> None:
        limits = self._limits
        if limits.cell_min_v < voltage_v < limits.cell_max_v:
            return
        what = "the cell" if self._series == 1 else f"cell {number}" if number else "the mean cell"
        if self._cell_extremes and number and may_be_extreme:
            what = "the lowest cell" if number == 1 else "the highest cell"
        if voltage_v >= limits.cell_max_v:
            code, limit = Code.CELL_MAX_V, f"cell_max_v, {limits.cell_max_v:g} V"
        else:
            code, limit = Code.CELL_MIN_V, f"cell_min_v, {limits.cell_min_v:g} V"
        raise TripError(
            _code(code, voltage_v), f"{what} voltage is {voltage_v:.3f} V, at or past {limit}"
        )

    def _check_temperature(self, temperature_c: float, name: str | None) -> None:
        limits = self._limits
        if not temperature_c <= limits.temperature_max_c:
            code = Code.TEMPERATURE_MAX_C
            limit = f"above temperature_max_c, {limits.temperature_max_c:g} degC"
        elif temperature_c < limits.temperature_min_c:
            code = Code.TEMPERATURE_MIN_C
            limit = f"below temperature_min_c, {limits.temperature_min_c:g} degC"
        else:
            return
        by = f"by '{name}', " if name else ""
        raise TripError(
            _code(code, temperature_c), f"{by}temperature {temperature_c:.1f} degC is {limit}"
        )

    def _check_warm_enough(self, sample: Sample) -> None:
        least_c = self._limits.charge_temperature_min_c
        if sample.temperatures_c and (coldest_c := min(sample.temperatures_c)) < least_c:
            raise TripError(
                Code.CHARGE_TEMPERATURE_MIN_C,
                f"too cold to charge: temperature {coldest_c:.1f} degC is below "
                f"charge_temperature_min_c, {least_c:g} degC",
            )


class BmsLimits:
    """The sequencer keeps inside the BMS's live limits. This trips if that does not work."""

    def __init__(self, tolerance_a: float) -> None:
        self._tolerance_a = tolerance_a
        self._obeyed_s: float | None = None
        self._allowed_s: float | None = None

    def judge(self, now_s: float, sample: Sample, setpoint: Setpoint) -> None:
        name, limit_a = "discharge", sample.discharge_limit_a
        if sample.current_a > 0:
            name, limit_a = "charge", sample.charge_limit_a
        size_a = abs(sample.current_a)
        if (
            self._obeyed_s is None
            or limit_a is None
            or size_a <= 1.02 * limit_a + self._tolerance_a
        ):
            self._obeyed_s = now_s
        elif now_s - self._obeyed_s > _GRACE_S:
            raise TripError(
                Code.BMS_LIMIT_EXCEEDED,
                f"{name} current {size_a:.4g} A is above the BMS's limit, {limit_a:g} A",
            )
        if self._allowed_s is None or not setpoint.forbidden:
            self._allowed_s = now_s
        elif now_s - self._allowed_s > _FORBIDDEN_S:
            raise TripError(
                Code.BMS_ALLOWS_NO_CURRENT,
                f"the BMS has allowed the step no current for {_FORBIDDEN_S:g} s "
                "(a limit that it sends as a negative number needs 'scale: -1')",
            )
