"""A temperature chamber, driven by its family's command table."""

import asyncio
import contextlib
import math
from collections.abc import Collection

from cellbench.codes import Code
from cellbench.drivers import replies
from cellbench.drivers.chambers.table import ChamberTable, Query, State
from cellbench.drivers.link import Link
from cellbench.drivers.port import MakePort, PortAddress
from cellbench.drivers.settings import ChamberSettings
from cellbench.drivers.table import render
from cellbench.errors import DeviceError

_ATTEMPTS = 3
_SAME_SETPOINT_C = 0.1
_BELIEVABLE_C = (-200.0, 1000.0)
_GIVE_UP_S = 15.0
_RETRY_PAUSE_S = 0.2
_RAMP_WATCH_S = 3.0
_RAMP_STEP_C = 0.01  # the least that counts as progress
_RAMP_STALL_S = 300.0
_CHECK_THE_PANEL = "Check that nobody uses its panel, and that it runs no profile of its own."


class NotAsSetError(DeviceError):
    """The chamber answers, but is not doing as it was told."""

    code = Code.CHAMBER_NOT_AS_SET


class AlarmError(DeviceError):
    code = Code.CHAMBER_ALARM


class Chamber:
    """Speaks Celsius to us. The controller's unit is asked each time, and never changed."""

    def __init__(
        self, resource: str, settings: ChamberSettings, table: ChamberTable, make_port: MakePort
    ) -> None:
        pacing = settings.link(table.link)
        address = PortAddress.of(resource, pacing)
        port = make_port("chamber", address)
        self.link = Link("the chamber", port, address, pacing, list(table.identity))
        self.settings = settings
        self.table = table
        self.gap_s = pacing.gap_after_command_s
        self._values = {"loop": settings.loop, "enable_output": settings.enable_output or 0}
        is_wired = settings.enable_output or not table.uses("enable_output")
        self.can_start = bool(table.start and is_wired)
        self.reports_input_error: bool | None = None  # known once the air has been read
        self._is_ramping = False  # towards the last setpoint, when that was sent
        self._closest_c, self._progress_s = 0.0, 0.0  # of a ramp to its target, and when

    async def uses_fahrenheit(self) -> bool:
        unit = self.table.is_fahrenheit
        return unit is not None and await self._holds(unit)

    async def air_c(self) -> float:
        """With a failed sensor, the controller goes on giving a number."""
        air_c, error = await self._temperature_c(self.table.air), self.table.sensor_error
        if error and self.reports_input_error is None:
            reply = await self._if_offered(error) or await self._if_offered(error)
            self.reports_input_error = reply is not None
        if error and self.reports_input_error and await self._holds(error):
            raise DeviceError(
                f"{self.link.name} reports an error of its temperature input",
                "Check the chamber's sensor and its wiring.",
                code=Code.CHAMBER_SENSOR_FAILED,
            )
        return air_c

    async def setpoint_c(self) -> float:
        return await self._temperature_c(self.table.setpoint)

    async def is_running(self) -> bool:
        state = self.table.is_running
        return not (state and self.can_start) or await self._holds(state)

    async def check_alarms(self) -> None:
        for alarm in self.table.alarms:
            if await self._holds(alarm) and await self._holds(alarm):  # not on one bad reply
                reply = await self.link.ask(self._text(alarm.query), str)
                raise AlarmError(
                    f"{self.link.name} reports {alarm.name} ({alarm.query} gives {reply[:60]!r})",
                    "Read it at the chamber's panel, put it right, and clear it there.",
                )

    async def check_range(self, temperatures_c: Collection[float]) -> None:
        """Its own limits guard the battery, so they are never widened."""
        for limit, sign in ((self.table.lowest, -1), (self.table.highest, 1)):
            if not (limit and temperatures_c):
                continue
            limit_c = await self._temperature_c(limit)
            if beyond := [each for each in temperatures_c if (each - limit_c) * sign > 0]:
                raise DeviceError(
                    f"{self.link.name} has a limit of its own at {limit_c:g} degC, "
                    f"and this test needs {beyond[0]:g} degC",
                    "Change the limit at its panel, or the profile or 'idle_c'.",
                    code=Code.CHAMBER_OUT_OF_RANGE,
                )

    async def warnings(self) -> list[str]:
        """What its last user has left."""
        found = []
        for warning in self.table.warnings:
            with contextlib.suppress(ValueError):
                if (reply := await self._if_offered(warning)) and warning.holds(reply):
                    found.append(f"{self.link.name} {warning.name}")
        return found

    async def hold(self, temperature_c: float) -> None:
        """The setpoint comes first, so that the chamber never starts towards an old one."""
        if self.table.accepted:  # a program of its own would hide the new setpoint
            await self._send_setpoint(temperature_c)
            await self._start()
        if self.settings.keep_ramp:
            with contextlib.suppress(NotAsSetError):  # a slow ramp shows only later, to `verify`
                await self._set(temperature_c)
        else:
            await self._end_ramp()
            await self._set(temperature_c)
        self._closest_c = math.inf if self.settings.keep_ramp else 0.0
        await self._start()

    async def verify(self, temperature_c: float) -> None:
        """The setpoint must be as it was set or, with `keep_ramp`, keep moving towards that."""
        if not await self.is_running():
            output = self.settings.enable_output
            raise NotAsSetError(
                f"{self.link.name} was switched off without our command",
                f"Find out why event output {output} went off." if output else _CHECK_THE_PANEL,
            )
        for _ in range(_ATTEMPTS):  # the unit may change between two queries
            distance_c = abs((found_c := await self.setpoint_c()) - temperature_c)
            if distance_c <= self._closest_c + _SAME_SETPOINT_C:
                break
        else:
            change = f"changed from {temperature_c:g} to {found_c:.1f} degC"
            if self._closest_c:
                change = f"moved away from {temperature_c:g} degC, to {found_c:.1f},"
            raise NotAsSetError(
                f"the setpoint of {self.link.name} {change} without our command",
                _CHECK_THE_PANEL,
            )
        now_s = asyncio.get_running_loop().time()
        if distance_c <= _SAME_SETPOINT_C:
            self._closest_c = 0.0
        elif distance_c <= self._closest_c - _RAMP_STEP_C:
            self._closest_c, self._progress_s = distance_c, now_s
        elif now_s - self._progress_s > _RAMP_STALL_S:
            raise NotAsSetError(
                f"{self.link.name} was set to {temperature_c:g} degC, but its setpoint has stayed "
                f"at {found_c:.1f} for {_RAMP_STALL_S / 60:g} minutes",
                "Check the controller's own ramp and setpoint limits, and its panel.",
            )

    async def return_to_idle(self) -> bool:
        """Return whether `idle_c`, or a ramp towards it, was read back.

        A chamber that somebody switched off stays off.
        """
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_GIVE_UP_S):
                while True:
                    with contextlib.suppress(Exception):  # trying again is all that we can do
                        await self._set(self.settings.idle_c)
                        return True
                    await asyncio.sleep(_RETRY_PAUSE_S)
        return False

    def idle_report(self, is_idle: bool) -> str:
        idle = f"{self.settings.idle_c:g} degC"
        if is_idle and self._is_ramping:
            return f"the chamber was set back to {idle}, and its setpoint is ramping that way"
        if is_idle:
            return f"the chamber was set back to {idle}"
        return f"the chamber could not be set back to {idle}: set it at its panel"

    async def _start(self) -> None:
        for _ in range(_ATTEMPTS):
            if await self.is_running():
                return
            await self._send(self._text(self.table.start or ""))
        if await self.is_running():
            return
        if output := self.settings.enable_output:
            cause = f"{self.link.name} did not switch on event output {output}"
            raise NotAsSetError(cause, "Check 'enable_output' in the bench file.")
        raise NotAsSetError(f"{self.link.name} did not start", "Check its door and its panel.")

    async def _end_ramp(self) -> None:
        if self.table.ramp_off and not self.settings.keep_ramp:
            await self._send(self._text(self.table.ramp_off))

    async def _set(self, temperature_c: float) -> None:
        self._is_ramping = False
        for attempt in range(_ATTEMPTS):
            if attempt:  # it has no read-back, and may be lost
                await self._end_ramp()
            await self._send_setpoint(temperature_c)
            if abs((found_c := await self.setpoint_c()) - temperature_c) <= _SAME_SETPOINT_C:
                return
            if self.settings.keep_ramp:
                await asyncio.sleep(_RAMP_WATCH_S)
                later_c = await self.setpoint_c()
                self._is_ramping = abs(later_c - temperature_c) < abs(found_c - temperature_c)
                if self._is_ramping and attempt:  # at first, it may be the ramp before this one
                    return
        raise NotAsSetError(
            f"{self.link.name} was set to {temperature_c:g} degC, but reads back {found_c:.1f}",
            "Check the controller's own setpoint limits, and that it runs no profile of its own.",
        )

    async def _send_setpoint(self, temperature_c: float) -> None:
        value = temperature_c * 1.8 + 32 if await self.uses_fahrenheit() else temperature_c
        await self._send(self._text(self.table.set, temperature=value))

    async def _send(self, command: str) -> None:
        accepted, refused = self.table.accepted, self.table.refused
        if accepted is None:
            await self.link.send(command)
            return

        def refusal(reply: str) -> str | None:
            if not reply.startswith((accepted, refused or accepted)):
                raise ValueError(reply)
            return None if reply.startswith(accepted) else reply

        reply = await self.link.ask(command, refusal)
        await asyncio.sleep(self.gap_s)
        if reply:
            raise NotAsSetError(
                f"{self.link.name} refused '{command}' with {reply[:60]!r}",
                "At its panel, check its own limits, and that remote settings are allowed.",
            )

    async def _temperature_c(self, reading: Query) -> float:
        is_fahrenheit = await self.uses_fahrenheit()

        def parse(reply: str) -> float:
            value = replies.number(reading.word(reply))
            value_c = (value - 32) / 1.8 if is_fahrenheit else value
            if not _BELIEVABLE_C[0] < value_c < _BELIEVABLE_C[1]:
                raise ValueError(reply)
            return value_c

        return await self.link.ask(self._text(reading.query), parse)

    async def _holds(self, state: State) -> bool:
        return await self.link.ask(self._text(state.query), state.holds)

    async def _if_offered(self, state: State) -> str | None:
        reply, refused = await self.link.ask_if_offered(self._text(state.query)), self.table.refused
        return None if reply and refused and reply.startswith(refused) else reply

    def _text(self, template: str, **values: float) -> str:
        return render(template, {**self._values, **values})
