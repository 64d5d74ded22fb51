"""A SCPI meter that follows its family's table."""

import asyncio
import math
import re
from collections.abc import Callable

from cellbench.codes import Code
from cellbench.drivers import replies
from cellbench.drivers.link import Link, WrongInstrumentError
from cellbench.drivers.meters.meter import OVERLOAD, Scan
from cellbench.drivers.meters.settings import MeterSettings
from cellbench.drivers.meters.table import MeterCommand, MeterTable
from cellbench.drivers.port import MakePort, PortAddress
from cellbench.drivers.readback import confirms
from cellbench.drivers.table import Rating
from cellbench.drivers.trace import Tracer
from cellbench.errors import DeviceError

_READING = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\s\d.]*)\s*")
_MAX_ERRORS = 30
_UNRATED = Rating(voltage_v=1, current_a=1, power_w=1)


class ScpiMeter:
    """It is set up again after any failure, since it may have been restarted or changed."""

    def __init__(
        self, role: str, resource: str, settings: MeterSettings, table: MeterTable, make: MakePort
    ) -> None:
        pacing = settings.link(table.link)
        address = PortAddress.of(resource, pacing)
        self._link = Link(f"the {role}", make(role, address), address, pacing, [*table.identity])
        self.name = self._link.name
        self.settings = settings
        self.warn: Callable[[str], None] = lambda warning: None
        self._table = table
        self._types = {
            n: table.type_of(each) or "" for n, each in sorted(settings.numbered.items())
        }
        self._of_scan = {"channels": ",".join(map(str, self._types)), "count": len(self._types)}
        self._clock = asyncio.get_running_loop().time
        self._set_up_at: int | None = None  # the link's count of reconnections
        self._due_s = -math.inf

    @property
    def identity(self) -> str:
        return self._link.identity

    def trace_with(self, tracer: Tracer) -> None:
        self._link.trace = tracer

    async def scan(self) -> Scan:
        link = self._link
        await asyncio.sleep(max(0.0, self._due_s - self._clock()))
        await link.connect()
        if link.reconnections != self._set_up_at:
            await self._set_up()
            if self._set_up_at is not None:
                self.warn(f"{self.name} failed to give a scan, and was set up again")
            self._set_up_at = link.reconnections
        began_s, period_s = self._clock(), self.settings.period_s
        self._due_s = period_s + (self._due_s if began_s < self._due_s + period_s else began_s)
        try:
            readings = await self._read()
            if self._clock() - began_s > self.settings.timeout_s:  # as across a stall of ours
                raise self._no_scan()
        except DeviceError:
            link.expect(link.identity)
            self._due_s = -math.inf
            raise
        return Scan(began_s, readings)

    async def close(self) -> None:
        await self._link.close()

    async def _read(self) -> dict[int, float]:
        table = self._table
        if table.scan:
            return await self._ask(table.scan.format_map(self._of_scan), [*self._types])
        readings: dict[int, float] = {}
        for number, kind in self._types.items():
            query = (table.input_of(kind).read or "").format(channel=number, type=kind)
            readings |= await self._ask(query, [number])
        return readings

    async def _ask(self, query: str, numbers: list[int]) -> dict[int, float]:
        """Only once: a second try would go to a meter that has not been set up again."""
        asked_s = self._clock()
        if (reply := await self._link.ask_if_offered(query)) is None:
            if self._clock() - asked_s < self.settings.timeout_s / 2:
                cause = f"the link to {self.name} failed during a scan"
                raise DeviceError(cause, "Check its power and cable.", code=Code.LINK_LOST)
            raise self._no_scan()
        try:
            return self._parse(reply, numbers)
        except ValueError:
            raise DeviceError(
                f"{self.name} answered {reply[:80]!r} to {query}, which is not one reading of "
                "each channel",
                "Check 'channels', and that nothing else is using the meter.",
                code=Code.BAD_REPLY,
            ) from None

    def _no_scan(self) -> DeviceError:
        return DeviceError(
            f"{self.name} gave no scan within timeout_s, {self.settings.timeout_s:g} s",
            "Check its power and cable. If it is slow, scan fewer channels or raise timeout_s.",
            code=Code.LINK_LOST,
        )

    def _parse(self, reply: str, numbers: list[int]) -> dict[int, float]:
        layout, fields = self._table.fields, reply.split(",")
        if len(fields) != len(layout) * len(numbers):
            raise ValueError(reply)
        told = numbers
        if "channel" in layout:
            told = [int(each) for each in fields[layout.index("channel") :: len(layout)]]
        if sorted(told) != numbers:
            raise ValueError(reply)
        texts = fields[layout.index("reading") :: len(layout)]
        return {n: self._reading(text, n) for n, text in zip(told, texts, strict=True)}

    def _reading(self, text: str, number: int) -> float:
        """Its unit shows a channel that was changed at the panel."""
        units = self._table.input_of(self._types[number]).units
        if not (match := _READING.fullmatch(text)):
            raise ValueError(text)
        if abs(value := float(match[1])) >= OVERLOAD:
            return math.nan
        if match[2] and match[2].lstrip("\xc2\xb0").upper() not in map(str.upper, units):
            raise ValueError(text)
        return value

    async def _set_up(self) -> None:
        link, table, serial_number = self._link, self._table, self.settings.serial_number
        if serial_number and replies.squeeze(serial_number) not in replies.squeeze(link.identity):
            raise WrongInstrumentError(
                f"{self.name} says that it is {link.identity!r}, not number {serial_number}",
                "Check 'resource' and 'serial_number' in the bench file.",
            )
        for check in table.checks:
            reply = await link.ask_if_offered(check.query)
            if reply and replies.squeeze(reply) != replies.squeeze(check.expect):
                cause = f"{self.name} answers {reply[:60]!r} to {check.query}"
                raise WrongInstrumentError(cause, check.remedy)
        for text in table.clear:
            await link.send(text)
        await self._errors()
        for number, kind in self._types.items():
            for each in table.input_of(kind).setup:
                await self._set(each, {"channel": number, "type": kind})
        for command in table.setup:
            await self._set(command, self._of_scan)

    async def _set(self, command: MeterCommand, values: dict[str, object]) -> None:
        link, text, problem = self._link, command.send.format_map(values), None
        reconnections = link.reconnections
        await link.send(text)
        if errors := await self._errors():
            problem = f"refused '{text}' ({errors[0]})"
        elif command.read and command.expect:
            reply = await link.ask_if_offered(command.read.format_map(values))
            if reply is None:
                await self._errors()
                self.warn(f"{self.name} cannot confirm '{text}': check that setting at its panel")
                return
            if not confirms(reply.strip('"'), command.expect.format_map(values), "", _UNRATED):
                problem = f"reads back {reply[:60]!r} after '{text}'"
        if link.reconnections != reconnections:  # it may have restarted, and lost what came before
            cause = f"the link to {self.name} failed during its set-up"
            raise DeviceError(cause, "Check its power and cable.", code=Code.LINK_LOST)
        if problem and not command.optional:
            raise DeviceError(
                f"{self.name} {problem}",
                "Check that a multiplexer module has this channel, and can measure that on it.",
                code=Code.COMMAND_FAILED,
            )

    async def _errors(self) -> list[str]:
        errors: list[str] = []
        while self._table.errors and len(errors) < _MAX_ERRORS:
            code, entry = await self._link.ask(
                self._table.errors, lambda reply: (replies.error_code(reply), reply)
            )
            if code == 0:
                break
            errors.append(entry[:100])
        return errors
