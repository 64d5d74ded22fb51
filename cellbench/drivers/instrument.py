"""A load, a supply or a bidirectional source, operated from its table."""

import asyncio
import contextlib
import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from cellbench.codes import Code
from cellbench.drivers import replies
from cellbench.drivers.link import UNTOLD, Link, WrongInstrumentError
from cellbench.drivers.port import MakePort, PortAddress
from cellbench.drivers.ratings import listed_ratings, rating_in_name
from cellbench.drivers.readback import confirms
from cellbench.drivers.settings import InstrumentSettings
from cellbench.drivers.table import (
    Command,
    CommandTable,
    Flag,
    HardwareProtection,
    Measurement,
    Rating,
    render,
)
from cellbench.errors import DeviceError

_F = TypeVar("_F", bound=Flag)

WATCHDOG_S = 5
NO_BATTERY_V = 0.3
_ATTEMPTS = 3  # a command that comes too soon after another is dropped without a word
_MAX_ERRORS = 40


class MeterReading(NamedTuple):
    """At the instrument's terminals; current is positive when it charges the battery."""

    voltage_v: float
    current_a: float


class Protection(NamedTuple):
    """Where the instrument's own ranges and hardware protections are set."""

    floor_v: float
    ceiling_v: float
    charge_trip_a: float
    discharge_trip_a: float
    range_a: float


class Observer:
    """Is told what an instrument does, as it happens. This one ignores it."""

    def level_set(self, current_a: float) -> None: ...
    def switching_on(self) -> None: ...
    def switching_off(self) -> None: ...
    def switched_off(self) -> None: ...
    def measured(self, reading: MeterReading) -> None: ...


class Instrument:
    """Every method raises DeviceError when the instrument fails or disobeys."""

    rating: Rating  # known once connected

    def __init__(
        self,
        role: str,
        resource: str,
        settings: InstrumentSettings,
        table: CommandTable,
        make_port: MakePort,
    ) -> None:
        self.role = role
        self.settings = settings
        self.table = table
        self.observer = Observer()
        link = settings.link(table.link)
        address = PortAddress.of(resource, link)
        name = f"the {role} ({settings.driver})"
        self.link = Link(name, make_port(role, address), address, link, list(table.identity))
        self._values: dict[str, float] = {"channel": settings.channel, "watchdog_s": WATCHDOG_S}
        self._charging = False
        self._has_error_queue = table.errors is not None
        self._confirmed: list[Command] = []  # of the set-up
        self._accepted: list[Command] = []  # with no error, and with no query to read them back
        self._checked = 0, 0.0  # the link's reconnections, and the time, at the last check
        self._levels: dict[str | None, str] = {}  # by query, the command last confirmed

    async def connect(self) -> None:
        """Learn the identity and the rating. Changes nothing in the instrument."""
        await self.link.connect()
        identity, serial_number = self.link.identity, self.settings.serial_number
        if serial_number and replies.squeeze(serial_number) not in replies.squeeze(identity):
            self.link.expect("")  # not ours, so not ours to switch off either
            raise DeviceError(
                f"{self.link.name} says that it is {identity!r}, not number {serial_number}",
                "It tells that once after each power-up: restart it, or remove 'serial_number'."
                if identity == UNTOLD
                else "Check 'resource' and 'serial_number' in the bench file.",
                code=Code.WRONG_INSTRUMENT,
            )
        for check in self.table.checks:
            reply = await self.link.ask(check.query, str)
            if replies.squeeze(reply) != replies.squeeze(check.expect):
                self.link.expect("")  # it would not understand "off"
                raise DeviceError(
                    f"{self.link.name} answers {reply!r} to {check.query}",
                    check.remedy,
                    code=Code.WRONG_INSTRUMENT,
                )
        self.set_rating(self.settings.rating or await self._find_rating())

    def set_rating(self, rating: Rating) -> None:
        self.rating = rating
        self._values |= {"rated_v": rating.voltage_v, "rated_w": rating.power_w}

    @property
    def protections(self) -> list[str]:
        """The kinds of hardware protection that `configure` has armed and read back."""
        return self._protections(self._confirmed, self._accepted)

    @property
    def possible_protections(self) -> list[str]:
        """Those that `configure` could arm and read back on this model."""
        commands = [command for each in self.table.backstops for command in each.commands]
        return self._protections([each for each in commands if each.read], commands)

    @property
    def may_have_watchdog(self) -> bool:
        """One that was not read back may be running all the same."""
        return any(each.kind == "watchdog" for each in self.table.backstops)

    @property
    def von_may_latch(self) -> bool:
        needs_it_off = any(each.needs_von_latch_off for each in self.table.backstops)
        return needs_it_off and not self.settings.von_latch_off

    def armed_value(self, placeholder: str) -> float:
        return self._values[placeholder]

    def _protections(self, confirmed: list[Command], accepted: list[Command]) -> list[str]:
        """A command that is not read back counts only if a later one overrides it."""

        def counts(protection: HardwareProtection) -> bool:
            commands = self._offered(protection.commands)
            last_by_header = {each.send.split()[0]: each for each in commands if each.send.strip()}
            return (
                bool(commands)
                and all(each in confirmed or each in accepted for each in commands)
                and all(each in confirmed for each in last_by_header.values())
                and not (protection.needs_von_latch_off and self.von_may_latch)
            )

        return [each.kind for each in self.table.backstops if counts(each)]

    async def take_control(self) -> None:
        for command in self._offered(self.table.take_control):
            await self._set(command)

    async def configure(self, protection: Protection) -> list[str]:
        """With the output off, set the mode and arm the hardware protections. Return warnings."""
        rating, table = self.rating, self.table
        self._confirmed, self._accepted = [], []
        most = {"v": rating.voltage_v, "a": rating.current_a}
        for name, value in protection._asdict().items():
            reach = 1.0 if name == "range_a" else table.protection_reach
            self._values[name] = min(value, reach * most[name[-1]])
        self._values["trip_a"] = max(self._values[f"{w}_trip_a"] for w in ("charge", "discharge"))
        # First, because reading the error queue can acknowledge an alarm.
        raised = await self._raised(table.alarms)
        warnings = [f"was found with its {alarm.name} alarm raised" for alarm in raised]
        await self._drain_errors()
        for command in self._offered(table.clear):
            await self.link.send(self._render(command.send))
            await self.switch_off()  # clearing a protection can switch the output back on
        await self._drain_errors()
        sense = table.remote_sense if self.settings.remote_sense else table.local_sense
        protections = [command for each in table.backstops for command in each.commands]
        for command in self._offered([*table.setup, *sense, *protections]):
            if warning := await self._configure(command):
                warnings.append(warning)
        await self.switch_off()
        self._checked = self.link.reconnections, asyncio.get_running_loop().time()
        if self.link.identity == UNTOLD:
            warnings.append("speaks the right protocol but does not tell its identity")
        if self.settings.remote_sense and not self._offered(sense):
            warnings.append("has no command for remote sense: check that it senses by its wiring")
        return [f"{self.link.name} {warning}" for warning in warnings]

    async def check_setup(self, max_age_s: float = math.inf) -> None:
        """Read the mode and the hardware protections back, if the link has failed meanwhile.

        An instrument that restarts forgets them, and a load in another mode is nearly a short.
        """
        now = self.link.reconnections, asyncio.get_running_loop().time()
        if now[0] == self._checked[0] and now[1] - self._checked[1] <= max_age_s:
            return
        for command in self._confirmed:
            assert command.read
            reply = await self.link.ask(self._render(command.read), str)
            if not self._confirms(command, reply):
                raise DeviceError(
                    f"{self.link.name} has lost the setting '{self._render(command.send)}'",
                    "It was restarted, or changed at its panel. Resuming sets it up again.",
                    code=Code.SETTING_LOST,
                )
        self._checked = now

    async def set_level(self, charging: bool, current_a: float, voltage_v: float) -> None:
        """Set the current's magnitude and the voltage at which the instrument holds back."""
        if self._levels and charging != self._charging:
            # Where one limit serves both directions, the old current must not flow the new way.
            await self.set_level(self._charging, 0.0, self._values["voltage_v"])
        self._charging = charging
        self._values["current_a"] = max(current_a, self.table.least_current_a)
        self._values["voltage_v"] = min(voltage_v, self.rating.voltage_v)
        for command in self._offered(self.table.charge if charging else self.table.discharge):
            text = self._render(command.send)
            if self._levels.get(command.read) != text:
                self._levels.pop(command.read, None)
                await self._set(command)
                self._levels[command.read] = text
        self.observer.level_set(current_a if charging else -current_a)

    async def switch_on(self) -> None:
        self.observer.switching_on()
        # Not repeated: an output that stays off may be held there by a protection.
        await self.link.send(self._render(self.table.switch_on))
        if not (await self.is_on() or await self.is_on()):
            alarms = ", ".join(await self.alarms()) or "no alarm"
            raise DeviceError(
                f"{self.link.name} did not switch on ({alarms})",
                "Check its panel.",
                code=Code.OUTPUT_DROPPED,
            )

    async def switch_off(self) -> None:
        """Return only once the output has been read back as off."""
        self.observer.switching_off()
        self._levels.clear()  # by the next time, someone may have changed them at the panel
        command = self._render(self.table.switch_off)
        for attempt in range(_ATTEMPTS):
            if attempt:
                with contextlib.suppress(DeviceError):
                    await self.take_control()  # a watchdog or the panel may have taken it
            try:
                await self.link.send(command)
            except WrongInstrumentError:
                raise
            except DeviceError:
                await self.link.send_blind(command)
                raise
            if not await self.is_on():
                self.observer.switched_off()
                return
        raise DeviceError(
            f"{self.link.name} stays on", "Switch it off by hand.", code=Code.STRAY_OUTPUT
        )

    async def is_on(self) -> bool:
        return bool(await self._raised([self.table.is_on]))

    async def alarms(self) -> list[str]:
        """Return those that end a test."""
        senses = self.settings.remote_sense
        watched = [each for each in self.table.alarms if senses or not each.only_with_remote_sense]
        return [alarm.name for alarm in await self._raised(watched)]

    async def measure(self) -> MeterReading:
        voltage, current = self.table.voltage, self.table.current
        if voltage.query == current.query:
            voltage_v, current_a = await self._measure(voltage, current)
        else:
            (voltage_v,), (current_a,) = await self._measure(voltage), await self._measure(current)
        reading = MeterReading(
            voltage_v, 0.0 - current_a if self.table.kind == "load" else current_a
        )
        self.observer.measured(reading)
        return reading

    async def voltage_while_off(self) -> float:
        """Return NaN where the instrument cannot see the battery while it is off."""
        if self.table.reads_while_off == "nothing":
            await self.is_on()  # so that a dead link still shows
            return math.nan
        (voltage_v,) = await self._measure(self.table.voltage)
        is_blind = self.table.reads_while_off == "unknown" and abs(voltage_v) < NO_BATTERY_V
        return math.nan if is_blind else voltage_v

    async def release(self) -> None:
        """Hand the instrument back to its panel. Call it only with the output off."""
        for command in self._offered(self.table.release):
            await self.link.send(self._render(command.send))

    async def _find_rating(self) -> Rating:
        if queries := self.table.rating_queries:
            values = {k: await self.link.ask(self._render(q), _positive) for k, q in queries}
            return Rating(**values)
        identity = None if self.link.identity == UNTOLD else self.link.identity
        if rating := rating_in_name(self.table, identity):
            return rating
        if not (channels := listed_ratings(self.table, identity)):
            raise DeviceError(
                f"the rating of {self.link.identity!r} is not known",
                f"Add 'rating: {{voltage_v: ..., current_a: ..., power_w: ...}}' to '{self.role}'.",
                code=Code.INSTRUMENT_RATING,
            )
        if self.settings.channel > len(channels):
            self.link.expect("")  # there is no such output to switch off
            raise DeviceError(
                f"{self.link.name} has no channel {self.settings.channel}",
                f"Choose one up to {len(channels)}.",
                code=Code.WRONG_INSTRUMENT,
            )
        return channels[self.settings.channel - 1]

    async def _configure(self, command: Command) -> str | None:
        text, silences = self._render(command.send), 0
        for _ in range(_ATTEMPTS):
            await self.link.send(text)
            if errors := await self._drain_errors():
                problem = f"refused '{text}' ({errors[0]})"
                if command.read_back != "if-supported":
                    break
            if command.read is None:
                self._accepted.append(command)
                return None
            reply = await self.link.ask_if_offered(self._render(command.read))
            if reply is None:
                await self._drain_errors()
                silences, problem = silences + 1, f"was sent '{text}' but does not read it back"
                if silences < 2:  # one may be a lost message; two, a query that it lacks
                    continue
                if command.read_back == "required":
                    break
                if command.read_back == "if-supported":
                    return f"cannot confirm '{text}': check that setting at its panel"
                return problem
            if self._confirms(command, reply):
                self._confirmed.append(command)
                return None
            problem = f"reads back {reply[:60]!r} after '{text}'"
        if command.optional:
            return problem
        raise DeviceError(
            f"{self.link.name} {problem}",
            "Check its model, options and panel.",
            code=Code.COMMAND_FAILED,
        )

    async def _set(self, command: Command) -> None:
        text = self._render(command.send)
        for _ in range(_ATTEMPTS):
            await self.link.send(text)
            if command.read is None:
                return
            reply = await self.link.ask(self._render(command.read), str)
            if self._confirms(command, reply):
                return
        raise DeviceError(
            f"{self.link.name} reads back {reply[:60]!r} after '{text}'",
            "Check that it allows remote control, and that its own limits allow the value.",
            code=Code.COMMAND_FAILED,
        )

    def _confirms(self, command: Command, reply: str) -> bool:
        expected = map(self._render, command.expected)
        return any(confirms(reply, each, command.send, self.rating) for each in expected)

    async def _raised(self, flags: Iterable[_F]) -> list[_F]:
        registers: dict[str, int] = {}
        raised = []
        for flag in flags:
            if flag.query not in registers:
                parse = replies.switch if flag.bit is None else replies.register
                registers[flag.query] = await self.link.ask(self._render(flag.query), parse)
            if registers[flag.query] >> (flag.bit or 0) & 1:
                raised.append(flag)
        return raised

    async def _measure(self, *wanted: Measurement) -> list[float]:
        def parse(reply: str) -> list[float]:
            if self.table.link.reply_bytes and "E" in reply.upper():
                raise ValueError(reply)  # a fixed width would cut 9.9E37 to a believable 9.9E3
            fields = dict(enumerate(reply.split(",")))
            return [replies.number(fields.get(each.field, "")) for each in wanted]

        return await self.link.ask(self._render(wanted[0].query), parse)

    async def _drain_errors(self) -> list[str]:
        errors: list[str] = []
        while self.table.errors and self._has_error_queue and len(errors) < _MAX_ERRORS:
            query = self._render(self.table.errors)
            entry = await self.link.ask_if_offered(query) or await self.link.ask_if_offered(query)
            try:
                if replies.error_code(entry or "") == 0:
                    break
                errors.append(str(entry)[:100])
            except ValueError:  # on some models it is undocumented; read-backs must do
                self._has_error_queue = False
        return errors

    def _offered(self, commands: Iterable[Command]) -> list[Command]:
        """Keep the commands that this model has, on this channel and at this rating."""
        identity, rated_v = replies.squeeze(self.link.identity), self._values.get("rated_v", 0.0)
        return [
            each
            for each in commands
            if (not each.only or any(replies.squeeze(model) in identity for model in each.only))
            and (not each.only_channels or self.settings.channel in each.only_channels)
            and (not each.only_rated_v or each.only_rated_v[0] < rated_v <= each.only_rated_v[1])
        ]

    def _render(self, template: str) -> str:
        return render(template, self._values)


def _positive(reply: str) -> float:
    if (value := replies.number(reply)) <= 0:
        raise ValueError(reply)
    return value
