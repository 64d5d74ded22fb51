"""The instruments as one source of current, of which at most one is ever on."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

from cellbench.bench.config import Bench
from cellbench.bench.counting.instrument_current import InstrumentCurrent
from cellbench.bench.io.by_role import device_errors
from cellbench.bench.io.failure_protection import FailureProtection, failure_protection
from cellbench.bench.safety import Safety, TripError
from cellbench.codes import Code
from cellbench.drivers.instrument import Instrument, MeterReading, Protection
from cellbench.drivers.outputs import Outputs
from cellbench.errors import DeviceError
from cellbench.profiles import Plan
from cellbench.sample import known
from cellbench.setpoint import OFF, Setpoint

_PROTECTION_MARGIN_V = 0.05  # per cell beyond the limits, so that our own trip comes first
_PROTECTION_MARGIN = 1.1
_FEEDING_S = 1.0
_SETUP_TRUSTED_S = 10.0  # so that a drive cycle's change-overs stay quick


def _stray_output(instrument: Instrument) -> TripError:
    return TripError(Code.STRAY_OUTPUT, f"{instrument.link.name} went on without our command")


def _protection_tripped(instrument: Instrument, alarms: list[str]) -> TripError:
    cause = f"{instrument.link.name} tripped its protection: {', '.join(alarms)}"
    return TripError(Code.INSTRUMENT_PROTECTION, cause)


class PowerStage:
    def __init__(self, bench: Bench, outputs: Outputs) -> None:
        self.instruments = outputs.instruments
        self.switcher = outputs.switcher
        self.active: Instrument | None = None  # the one that may be on
        self._bench = bench
        self._peak_a = {True: 0.0, False: 0.0}  # by whether it charges
        self._charging = False
        self._switching = False
        self._switchings = 0
        periods_s = [table.reading_period_s for table in bench.tables.values()]
        self.current = InstrumentCurrent(lambda: self.commanded_s, max(periods_s, default=0.0))

    async def connect(self) -> None:
        """Identify every instrument, and change nothing. One error names all that failed."""
        await self._on_each(Instrument.connect)
        if self.switcher:
            await self.switcher.connect()

    async def make_safe(self) -> list[str]:
        """Switch every output off. Return a warning for each that was on."""
        warnings = []

        async def switch_off(instrument: Instrument) -> None:
            if await instrument.is_on():
                warnings.append(f"{instrument.link.name} was found on, and is now off")
            await instrument.take_control()
            await instrument.switch_off()

        await self._on_each(switch_off)
        if self.switcher:
            await self.switcher.select(None)
            if not self.switcher.reads_back:
                warnings.append(f"{self.switcher.name} does not report where its relays are")
        return warnings

    async def arm(self, plan: Plan, safety: Safety) -> list[str]:
        """Set ranges and hardware protections, and try the peaks while off. Return warnings."""
        limits, series = self._bench.limits, self._bench.settings.battery.series
        peak_a = self._peak_a = {True: plan.peak_charge_a, False: plan.peak_discharge_a}
        warnings: dict[str, list[str]] = {}

        async def configure(instrument: Instrument) -> None:
            directions = {"load": [False], "supply": [True]}.get(instrument.role, [True, False])
            drop_v = instrument.settings.drop_v
            protection = Protection(
                floor_v=max(
                    series * (limits.cell_min_v - _PROTECTION_MARGIN_V)
                    - instrument.settings.unsensed_drop_v(peak_a[False]),
                    0.0,
                ),
                # An over-voltage protection watches the terminals, even with remote sense.
                ceiling_v=series * (limits.cell_max_v + _PROTECTION_MARGIN_V)
                + (drop_v(peak_a[True]) if True in directions else 0.0),
                charge_trip_a=_PROTECTION_MARGIN * safety.charge_trip_a,
                discharge_trip_a=_PROTECTION_MARGIN * safety.discharge_trip_a,
                range_a=max(peak_a[charging] for charging in directions),
            )
            if instrument.rating.voltage_v < protection.ceiling_v:
                raise DeviceError(
                    f"{instrument.link.name} is rated for {instrument.rating.voltage_v:g} V, "
                    f"and this battery needs {protection.ceiling_v:g} V",
                    "Use another channel or instrument.",
                    code=Code.INSTRUMENT_RATING,
                )
            warnings[instrument.role] = await instrument.configure(protection)
            for charging in directions:
                bound_v = self._bound_v(instrument, charging)
                await instrument.set_level(charging, peak_a[charging], bound_v)
                await instrument.set_level(charging, 0.0, bound_v)

        await self._on_each(configure)
        found = [warning for role in self.instruments for warning in warnings[role]]
        meter = self._usual_meter() if self.instruments and not self._bench.signal_map else None
        if meter and (period_s := meter.table.reading_period_s):
            found.append(
                f"{meter.link.name} may renew its readings only every {period_s:g} s: with no BMS, "
                "the rows and the limits can lag by that much, and short pulses are not resolved"
            )
        return found

    def failure_protections(self) -> list[FailureProtection]:
        """Once armed: what would act if the PC failed, for each direction that the plan uses."""
        instruments = {
            charging: self._instrument_for(Setpoint(True, 1.0 if charging else -1.0))
            for charging in (False, True)
            if self._peak_a[charging]
        }
        return [
            failure_protection(each, charging, self._bound_v(each, charging))
            for charging, each in instruments.items()
            if each
        ]

    @contextlib.asynccontextmanager
    async def feeding_watchdogs(self) -> AsyncIterator[None]:
        """For a wait between `arm` and the test, as for a slow BMS."""

        async def feed(instrument: Instrument) -> None:
            with contextlib.suppress(DeviceError):  # the next exchange reports it
                while True:
                    await asyncio.sleep(_FEEDING_S)
                    await instrument.is_on()

        watched = [each for each in self.instruments.values() if each.may_have_watchdog]
        tasks = [asyncio.create_task(feed(each)) for each in watched]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def apply(self, setpoint: Setpoint, on_change: Callable[[], None]) -> None:
        """Return once the instruments have confirmed the setpoint.

        `on_change` is called just before any command that can change the current.
        """
        wanted = self._instrument_for(setpoint)
        if self.active:
            on_change()
        if wanted is self.active:
            if wanted:
                with self._changing_to(setpoint):
                    await self._set_level(wanted, setpoint)
            return
        self._switching = True
        self._switchings += 1
        if self.active:
            with self._changing_to(OFF):
                await self.active.switch_off()
            self.active = None
        if self.switcher:
            await self.switcher.select(wanted.role if wanted else None)
        if wanted:
            await self._set_level(wanted, setpoint)
            await wanted.check_setup(_SETUP_TRUSTED_S)
            for other in self.instruments.values():
                if other is not wanted and await other.is_on():
                    raise _stray_output(other)
            self.active = wanted
            on_change()
            with self._changing_to(setpoint):
                await wanted.switch_on()
        self._switching = False

    @contextlib.contextmanager
    def _changing_to(self, setpoint: Setpoint) -> Iterator[None]:
        holds = self.active and self.active.table.holds_voltage and setpoint.current_a
        now_s = asyncio.get_running_loop().time()
        self.current.commanding(now_s, setpoint.current_a, setpoint.voltage_v if holds else None)
        yield
        self.current.commanded()

    @property
    def is_off(self) -> bool:
        """Every output was read back as off, and nothing has been switched since."""
        return self.active is None and not self._switching

    def forget_active(self) -> None:
        """The shutdown sequence has switched off, past `apply`."""
        self.active, self._switching = None, False
        self.current.change(asyncio.get_running_loop().time(), 0.0)
        self._switchings += 1

    @property
    def commanded_s(self) -> float:
        """The loop's time of the last command to any instrument."""
        return max((each.link.commanded_s for each in self.instruments.values()), default=0.0)

    def mark(self) -> int | None:
        """Take it before a reading, for `switched_since`. None while an output is switching."""
        return None if self._switching else self._switchings

    def switched_since(self, mark: int | None) -> bool:
        return mark is None or mark != self.mark()

    async def measure(self) -> MeterReading | None:
        """Return the battery as the instruments see it, or None if one switched meanwhile."""
        mark, active = self.mark(), self.active
        meter = active if active and self.switcher else self._usual_meter()
        if active is meter:
            reading = await meter.measure()
        else:
            voltage_v = await meter.voltage_while_off()
            reading = MeterReading(voltage_v, (await active.measure()).current_a if active else 0.0)
        return None if self.switched_since(mark) else reading

    async def second_voltages(self, has_bms: bool) -> list[float]:
        """With the outputs off: the battery, by each instrument that is not the samples' source."""
        voltages_v = [
            await each.voltage_while_off()
            for each in self.instruments.values()
            if not (self.switcher or each.settings.diode_drop_v)
            and (has_bms or each is not self._usual_meter())
        ]
        return known(tuple(voltages_v))

    def _usual_meter(self) -> Instrument:
        """A load sits straight across the battery, and its leads carry no charge current."""
        return self.instruments.get("load") or next(iter(self.instruments.values()))

    async def verify_still_off(self, was_active: Instrument | None) -> None:
        """Before a restart, which would clear the evidence. A watchdog's alarm is expected."""
        for instrument in self.instruments.values():
            if await instrument.is_on():
                raise _stray_output(instrument)
            alarms = await instrument.alarms() if instrument is was_active else []
            if alarms := [name for name in alarms if name != "watchdog"]:
                raise _protection_tripped(instrument, alarms)

    async def verify(self, instrument: Instrument) -> None:
        """Raise TripError if the instrument's output is not as we left it."""
        mark, should_be_on = self.mark(), instrument is self.active
        is_on = await instrument.is_on()
        alarms = await instrument.alarms() if should_be_on else []
        if self.switched_since(mark):
            return
        if alarms:
            raise _protection_tripped(instrument, alarms)
        if is_on != should_be_on:
            code, state = (Code.STRAY_OUTPUT, "on") if is_on else (Code.OUTPUT_DROPPED, "off")
            raise TripError(code, f"{instrument.link.name} went {state} without our command")
        await instrument.check_setup()

    async def _on_each(self, action: Callable[[Instrument], Awaitable[None]]) -> None:
        errors = await device_errors(self.instruments, map(action, self.instruments.values()))
        if errors:
            document = self._bench.document
            raise DeviceError(
                "; ".join(error.cause for error in errors.values()),
                " ".join(dict.fromkeys(error.remedy for error in errors.values())),
                document.source,
                document.line((next(iter(errors)),)),
                code=next(iter(errors.values())).code,
            )

    def _instrument_for(self, setpoint: Setpoint) -> Instrument | None:
        if not setpoint.on:
            return None
        if setpoint.current_a == 0:
            return self.active
        role = "supply" if setpoint.current_a > 0 else "load"
        return self.instruments.get(role) or self.instruments["source"]

    async def _set_level(self, instrument: Instrument, setpoint: Setpoint) -> None:
        if setpoint.current_a != 0:
            self._charging = setpoint.current_a > 0
        voltage_v = self._bound_v(instrument, self._charging)
        if setpoint.voltage_v is not None and setpoint.current_a and instrument.table.holds_voltage:
            voltage_v = (min if self._charging else max)(voltage_v, setpoint.voltage_v)
        await instrument.set_level(self._charging, abs(setpoint.current_a), voltage_v)

    def _bound_v(self, instrument: Instrument, charging: bool) -> float:
        """Return the instrument's voltage at which the battery is at its limit."""
        limits, series = self._bench.limits, self._bench.settings.battery.series
        charging = charging or not instrument.table.holds_voltage
        drop_v = instrument.settings.unsensed_drop_v(self._peak_a[charging])
        if charging:
            return series * limits.cell_max_v + drop_v
        return max(series * limits.cell_min_v - drop_v, 0.0)
