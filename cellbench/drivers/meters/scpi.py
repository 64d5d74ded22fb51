"""A SCPI meter that follows its family's table."""

import asyncio
import math
import re
from collections.abc import Callable
from typing import TypeVar

from cellbench.codes import Code
from cellbench.drivers import replies
from cellbench.drivers.link import Link, WrongInstrumentError
from cellbench.drivers.meters.meter import OVERLOAD, Scan
from cellbench.drivers.meters.settings import MeterSettings
from cellbench.drivers.meters.table import InParts, MeterCommand, MeterTable
from cellbench.drivers.port import MakePort, PortAddress
from cellbench.drivers.readback import confirms
from cellbench.drivers.table import Rating
from cellbench.drivers.trace import Tracer
from cellbench.errors import DeviceError

_T = TypeVar("_T")

_READING = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\s\d.]*)\s*")
_MAX_ERRORS = 30
_SLOW_S = 0.15  # to wait for the end of a longer scan would delay a trip too much
_POLL_S = 0.02
_UNRATED = Rating(voltage_v=1, current_a=1, power_w=1)


def _count(text: str) -> int:
    """Also in the form +1.01000000E+02."""
    if not (value := float(text)).is_integer():
        raise ValueError(text)
    return int(value)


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
        self._due_s = self._began_s = -math.inf
        self._has_scanned = False
        self._unanswered: set[str] = set()  # each would cost a time-out, at every set-up
        self._in_parts: InParts | None = None
        self._unread: list[int] = []  # of the scan under way

    @property
    def identity(self) -> str:
        return self._link.identity

    def trace_with(self, tracer: Tracer) -> None:
        self._link.trace = tracer

    async def scan(self) -> Scan:
        if self._has_scanned:
            return await self._next_part()
        scan = await self._whole_scan()
        if self._table.in_parts and len(self._types) > 1 and self._clock() - scan.began_s > _SLOW_S:
            scan = await self._try_in_parts(self._table.in_parts)
        self._has_scanned = True
        return scan

    async def close(self) -> None:
        await self._link.close()

    async def _try_in_parts(self, in_parts: InParts) -> Scan:
        """Before any power, so that a meter which cannot do it costs only a warning."""
        self._in_parts, self._due_s = in_parts, -math.inf
        try:
            return await self._whole_scan()
        except DeviceError:
            self._in_parts = None
        scan = await self._whole_scan()
        self.warn(
            f"{self.name} takes {self._clock() - scan.began_s:.1f} s for a scan and gives no "
            "reading before it ends, so a limit can take that much longer to trip"
        )
        return scan

    async def _whole_scan(self) -> Scan:
        scan = await self._next_part()
        while self._unread:
            scan.readings.update((await self._next_part()).readings)
        return scan._replace(goes_on=False)

    async def _next_part(self) -> Scan:
        unread, self._unread = self._unread, []  # so that a failure begins a new scan
        if not unread:
            await self._begin_scan()
            unread = [*self._types]
        try:
            readings = await self._read(unread)
            self._check_time()  # as across a stall of ours
        except DeviceError:
            self._link.expect(self._link.identity)
            self._due_s = -math.inf
            raise
        self._unread = [each for each in unread if each not in readings]
        return Scan(self._began_s, readings, bool(self._unread))

    async def _begin_scan(self) -> None:
        link = self._link
        await asyncio.sleep(max(0.0, self._due_s - self._clock()))
        await link.connect()
        if link.reconnections != self._set_up_at:
            await self._set_up()
            if self._has_scanned:
                self.warn(f"{self.name} failed to give a scan, and was set up again")
            self._set_up_at = link.reconnections
        self._began_s = began_s = self._clock()
        period_s = self.settings.period_s
        self._due_s = period_s + (self._due_s if began_s < self._due_s + period_s else began_s)

    async def _read(self, unread: list[int]) -> dict[int, float]:
        table = self._table
        if self._in_parts:
            return await self._read_part(self._in_parts, unread)
        if table.scan:
            return await self._readings(table.scan.format_map(self._of_scan), unread, len(unread))
        number, kind = unread[0], self._types[unread[0]]
        query = (table.input_of(kind).read or "").format(channel=number, type=kind)
        return await self._readings(query, [number], 1)

    async def _read_part(self, in_parts: InParts, unread: list[int]) -> dict[int, float]:
        taken = len(self._types) - len(unread)
        query, kept = in_parts.count if taken else in_parts.start, 0 if in_parts.removes else taken
        while not (count := await self._ask(query.format_map(self._of_scan), _count) - kept):
            self._check_time()
            await asyncio.sleep(_POLL_S)
            query = in_parts.count
        if not 0 < count <= len(unread):
            raise self._bad_reply(str(count + kept), query)
        query = in_parts.read.format(count=count, first=taken + 1, last=taken + count)
        return await self._readings(query, unread, count)

    async def _readings(self, query: str, unread: list[int], count: int) -> dict[int, float]:
        return await self._ask(query, lambda reply: self._parse(reply, unread, count))

    async def _ask(self, query: str, parse: Callable[[str], _T]) -> _T:
        """Only once: a second try would go to a meter that has not been set up again."""
        asked_s = self._clock()
        if (reply := await self._link.ask_if_offered(query)) is None:
            if self._clock() - asked_s < self.settings.timeout_s / 2:
                cause = f"the link to {self.name} failed during a scan"
                raise DeviceError(cause, "Check its power and cable.", code=Code.LINK_LOST)
            raise self._no_scan()
        try:
            return parse(reply)
        except ValueError:
            raise self._bad_reply(reply, query) from None

    def _check_time(self) -> None:
        if self._clock() - self._began_s > self.settings.timeout_s:
            raise self._no_scan()

    def _bad_reply(self, reply: str, query: str) -> DeviceError:
        return DeviceError(
            f"{self.name} answered {reply[:80]!r} to {query}, which is not one reading of "
            "each channel",
            "Check 'channels', and that nothing else is using the meter.",
            code=Code.BAD_REPLY,
        )

    def _no_scan(self) -> DeviceError:
        return DeviceError(
            f"{self.name} gave no scan within timeout_s, {self.settings.timeout_s:g} s",
            "Check its power and cable. If it is slow, scan fewer channels or raise timeout_s.",
            code=Code.LINK_LOST,
        )

    def _parse(self, reply: str, unread: list[int], count: int) -> dict[int, float]:
        layout, fields = self._table.fields, reply.split(",")
        if len(fields) != len(layout) * count:
            raise ValueError(reply)
        told = unread
        if "channel" in layout:
            told = [_count(each) for each in fields[layout.index("channel") :: len(layout)]]
        if len(set(told) & set(unread)) != count:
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
        for check in (each for each in table.checks if each.query not in self._unanswered):
            reply = await link.ask_if_offered(check.query)
            if reply is None:
                self._note_unanswered(check.query)
            elif reply and replies.squeeze(reply) != replies.squeeze(check.expect):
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
        elif command.read and command.expect and command.read not in self._unanswered:
            reply = await link.ask_if_offered(command.read.format_map(values))
            if reply is None:
                await self._errors()
                self._note_unanswered(command.read)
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

    def _note_unanswered(self, query: str) -> None:
        if not self._has_scanned:  # later, it is the link that has failed
            self._unanswered.add(query)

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
