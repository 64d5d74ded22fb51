"""A logger or microcontroller that prints a line of numbers, unasked."""

import asyncio
import contextlib
import math
import re
from collections.abc import Callable

from cellbench.codes import Code
from cellbench.drivers.meters.meter import OVERLOAD, Scan
from cellbench.drivers.meters.settings import MeterSettings
from cellbench.drivers.port import CannotOpenError, MakePort, PortAddress, PortError, Reply
from cellbench.drivers.table import LinkSettings
from cellbench.drivers.trace import Tracer
from cellbench.errors import DeviceError
from cellbench.worker import Worker

_LINK = LinkSettings(startup_s=2.0, visa="pyvisa-py")
_POLL_S = 0.05
_BLIND_S = 0.5  # bytes that may have waited longer than this are of unknown age
_LONGEST_LINE = 1024
_LINES_TO_BEGIN = 3  # one that may be cut, and two of the same length
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_NO_READING = re.compile(r"[-+]?(nan|inf|ovf|none|null|open|err|error|)", re.IGNORECASE)


def parse_line(line: str) -> list[float] | None:
    """Return None for anything but a line of numbers. NaN stands for a failed sensor."""
    if ";" in line or ("\t" in line and "." not in line):  # then a comma marks decimals
        line = re.sub("[;\t]", ",", line.replace(",", "."))
    line = line.strip().removesuffix(",")
    fields = [
        each.strip() for each in re.split("[,\t]" if re.search("[,\t]", line) else " +", line)
    ]
    if not line or not all(_NUMBER.fullmatch(f) or _NO_READING.fullmatch(f) for f in fields):
        return None
    values = [float(each) if _NUMBER.fullmatch(each) else math.nan for each in fields]
    return [each if abs(each) < OVERLOAD else math.nan for each in values]


class LineLogger:
    """A line has no time stamp, so it counts only if we were watching when all of it arrived."""

    identity = ""

    def __init__(self, role: str, resource: str, settings: MeterSettings, make: MakePort) -> None:
        link = settings.link(_LINK)
        self.name = f"the {role} at {resource}"
        self.settings = settings
        self.warn: Callable[[str], None] = lambda warning: None
        self._trace: Tracer = lambda mark, text: None
        self._port = make(role, PortAddress.of(resource, link))
        self._worker = Worker(role)
        self._startup_s = link.startup_s
        self._clock = asyncio.get_running_loop().time
        self._is_open = self._was_open = False
        self._polled_s = self._deaf_until_s = self._line_s = -math.inf
        self._unfinished: bytes | None = None  # None until the end of a line has been seen
        self._count: int | None = None  # of the numbers in a line, fixed once two lines agree
        self._last_count = 0
        self._unusable = ""

    def trace_with(self, tracer: Tracer) -> None:
        self._trace = tracer

    async def scan(self) -> Scan:
        if not self._is_open:
            await self._exchange("open")
            if self._was_open:
                self.warn(f"the link to {self.name} failed, and was made again")
            self._is_open = self._was_open = True
            self._ignore_for(max(self._startup_s, _BLIND_S))
        lines = _LINES_TO_BEGIN if self._unfinished is None else 1
        give_up_s = max(self._clock(), self._deaf_until_s) + lines * self.settings.stale_s
        while self._clock() < give_up_s:
            await asyncio.sleep(_POLL_S)
            if rows := [values for line in await self._lines() if (values := self._values(line))]:
                began_s, self._line_s = self._line_s, self._clock()
                began_s = max(began_s, self._line_s - self.settings.period_s)
                self._unusable = ""
                return Scan(began_s, {n: rows[-1][n - 1] for n in self.settings.numbered})
        if not self._unusable:
            await self._exchange(None)  # a socket may be dead without having been closed
            cause = f"{self.name} prints no whole line"
            raise DeviceError(cause, "Check its power, cable and baud_rate.", code=Code.LINK_LOST)
        wanted = self._count or f"at least {max(self.settings.numbered)}"
        raise DeviceError(
            f"{self.name} prints {self._unusable[:60]!r}, which is not a line of {wanted} numbers",
            "Check baud_rate and 'channels'. It must print only numbers, as in 24.8,3.712.",
            code=Code.BAD_REPLY,
        )

    async def close(self) -> None:
        with contextlib.suppress(DeviceError):
            await self._exchange(None)
        self._worker.shutdown()

    def _ignore_for(self, seconds: float) -> None:
        """Long enough for a backlog in the device or its adapter to arrive, and be dropped."""
        self._polled_s = self._clock()
        self._deaf_until_s = max(self._deaf_until_s, self._polled_s + seconds)
        self._unfinished = None

    async def _lines(self) -> list[str]:
        asked_s = self._clock()
        data = await self._exchange("waiting")
        if self._clock() - self._polled_s > _BLIND_S:
            self._ignore_for(_BLIND_S)
        self._polled_s = asked_s
        if not data or asked_s < self._deaf_until_s:
            return []
        is_cut = self._unfinished is None
        *lines, rest = re.split(b"[\r\n]", (self._unfinished or b"") + data)
        if lines or not is_cut:
            self._unfinished = rest if len(rest) <= _LONGEST_LINE else None
        return [line.decode("latin-1") for line in lines[is_cut:] if line.strip()]

    def _values(self, line: str) -> list[float] | None:
        """A line with a number more or less would put readings in the wrong channels."""
        self._trace("<", line)
        values = parse_line(line) or []
        before, self._last_count = self._last_count, len(values)
        if self._count is None and len(values) == before >= max(self.settings.numbered):
            self._count = before
        if len(values) == self._count:
            return values
        self._unusable = line
        return None

    async def _exchange(self, reply: Reply | None) -> bytes:
        """None closes the port."""
        deadline_s = 2 * self.settings.timeout_s + 1
        try:
            if reply is None:
                self._is_open = False
                await self._worker.call(deadline_s, self._port.close)
                return b""
            return await self._worker.call(deadline_s, self._port.exchange, b"", reply)
        except (PortError, TimeoutError) as error:
            self._is_open, reason = False, str(error) or "the call to it never returned"
            self._trace("!", reason)
            code, remedy = Code.LINK_LOST, "Check its power, cable and address."
            if isinstance(error, CannotOpenError) and not self._was_open:
                code, remedy = Code.TRANSPORT_UNAVAILABLE, error.remedy
            raise DeviceError(f"{self.name} cannot be read: {reason}", remedy, code=code) from None
