"""The instruments as one source of current, of which at most one is ever on."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import Literal

from cellbench.bench.config import Bench
from cellbench.bench.safety import Safety, TripError
from cellbench.drivers.instrument import Instrument, Protection
from cellbench.drivers.port import MakePort
from cellbench.errors import DeviceError
from cellbench.profiles import Plan
from cellbench.setpoint import Setpoint

OutputState = Literal["off", "unknown"]

GIVE_UP_S = 30.0
_RETRY_PAUSE_S = 0.2
_BACKSTOP_MARGIN_V = 0.05  # per cell beyond the limits, so that our own trip comes first
_BACKSTOP_MARGIN = 1.1


class PowerStage:
    def __init__(self, bench: Bench, make_port: MakePort) -> None:
        self.instruments = {
            role: Instrument(role, settings, bench.tables[role], make_port)
            for role, settings in bench.settings.instruments.items()
        }
        self.active: Instrument | None = None  # the one that may be on
        self._bench = bench
        self._charging = False
        self._switching = False
        self._switchings = 0

    async def connect(self) -> None:
        """Identify every instrument, and change nothing. One error names all that failed."""
        await self._on_each(Instrument.connect)

    async def make_safe(self) -> list[str]:
        """Switch every output off. Return a warning for each that was on."""
        warnings = []

        async def switch_off(instrument: Instrument) -> None:
            if await instrument.is_on():
                warnings.append(f"{instrument.link.name} was found on, and is now off")
            await instrument.take_control()
            await instrument.switch_off()

        await self._on_each(switch_off)
        return warnings

    async def arm(self, plan: Plan, safety: Safety) -> list[str]:
        """Set ranges and backstops. Return warnings."""
        limits, series = self._bench.limits, self._bench.settings.battery.series
        protection = Protection(
            floor_v=series * max(limits.cell_min_v - _BACKSTOP_MARGIN_V, 0),
            ceiling_v=series * (limits.cell_max_v + _BACKSTOP_MARGIN_V),
            charge_trip_a=_BACKSTOP_MARGIN * safety.charge_trip_a,
            discharge_trip_a=_BACKSTOP_MARGIN * safety.discharge_trip_a,
            range_a=max(plan.peak_charge_a, plan.peak_discharge_a),
        )
        warnings: list[str] = []

        async def configure(instrument: Instrument) -> None:
            if instrument.rating.voltage_v < protection.ceiling_v:
                raise DeviceError(
                    f"{instrument.link.name} is rated for {instrument.rating.voltage_v:g} V, "
                    f"and this battery needs {protection.ceiling_v:g} V",
                    "Use another channel or instrument.",
                )
            warnings.extend(await instrument.configure(protection))

        await self._on_each(configure)
        return warnings

    async def apply(self, setpoint: Setpoint, on_change: Callable[[], None]) -> None:
        """Return once the instruments have confirmed the setpoint.

        `on_change` is called just before any command that can change the current.
        """
        wanted = self._instrument_for(setpoint)
        if self.active:
            on_change()
        if wanted is self.active:
            if wanted:
                await self._set_level(wanted, setpoint)
            return
        self._switching = True
        self._switchings += 1
        if self.active:
            await self.active.switch_off()
            self.active = None
        if wanted:
            await self._set_level(wanted, setpoint)
            self.active = wanted
            on_change()
            await wanted.switch_on()
        self._switching = False

    def mark(self) -> int | None:
        """Equal and not None before and after a reading, if no output switched during it."""
        return None if self._switching else self._switchings

    async def verify(self, instrument: Instrument) -> None:
        """Raise TripError if the instrument's output is not as we left it."""
        mark, should_be_on = self.mark(), instrument is self.active
        is_on = await instrument.is_on()
        alarms = await instrument.alarms() if should_be_on else []
        if mark is None or mark != self.mark():
            return
        if alarms:
            raise TripError(f"{instrument.link.name} tripped its protection: {', '.join(alarms)}")
        if is_on != should_be_on:
            state = "on" if is_on else "off"
            raise TripError(f"{instrument.link.name} went {state} without our command")

    async def shut_down(self) -> dict[str, OutputState]:
        """Switch off every instrument that was identified, all at once. Safe to repeat."""
        known = {role: each for role, each in self.instruments.items() if each.link.identity}
        states = await asyncio.gather(*map(_insist_on_off, known.values()))
        return dict(zip(known, states, strict=True))

    async def close(self, release: Iterable[str]) -> None:
        """Only the instruments in `release` get their panels back and their watchdogs stopped."""
        released = (self.instruments[role].release() for role in release)
        await asyncio.gather(*released, return_exceptions=True)
        await asyncio.gather(*(each.link.close() for each in self.instruments.values()))

    async def _on_each(self, action: Callable[[Instrument], Awaitable[None]]) -> None:
        actions = map(action, self.instruments.values())
        results = await asyncio.gather(*actions, return_exceptions=True)
        errors = {}
        for role, result in zip(self.instruments, results, strict=True):
            if isinstance(result, DeviceError):
                errors[role] = result
            elif result is not None:
                raise result
        if errors:
            document = self._bench.document
            raise DeviceError(
                "; ".join(error.cause for error in errors.values()),
                " ".join(dict.fromkeys(error.remedy for error in errors.values())),
                document.source,
                document.line((next(iter(errors)),)),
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
        limits, series = self._bench.limits, self._bench.settings.battery.series
        lowest_v, highest_v = series * limits.cell_min_v, series * limits.cell_max_v
        voltage_v = setpoint.voltage_v
        if voltage_v is None or setpoint.current_a == 0:
            voltage_v = highest_v if self._charging else lowest_v
        voltage_v = min(max(voltage_v, lowest_v), highest_v)
        await instrument.set_level(self._charging, abs(setpoint.current_a), voltage_v)


async def _insist_on_off(instrument: Instrument) -> OutputState:
    try:
        async with asyncio.timeout(GIVE_UP_S):
            while True:
                try:
                    await instrument.switch_off()
                except Exception:  # whatever it is, the other instruments must still go off
                    await asyncio.sleep(_RETRY_PAUSE_S)
                else:
                    return "off"
    except TimeoutError:
        return "unknown"
