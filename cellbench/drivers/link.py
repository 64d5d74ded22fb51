"""A conversation with one instrument: in order, paced, and with the right instrument."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from cellbench.codes import Code
from cellbench.drivers.port import (
    CannotOpenError,
    NoReplyError,
    Port,
    PortAddress,
    PortError,
    Reply,
)
from cellbench.drivers.replies import squeeze
from cellbench.drivers.table import LinkSettings
from cellbench.drivers.trace import Tracer
from cellbench.drivers.visa.libraries import resolved_if_possible
from cellbench.errors import DeviceError
from cellbench.worker import Worker

_T = TypeVar("_T")

PATIENCE_S = 1.5  # a failed exchange is tried again at least once, and for this long
_RETRY_PAUSE_S = 0.1
_MAX_STALE_REPLIES = 8
_CHECK_IT = "Check its power, cable and address, and that no other program is using it."
_CHECK_SERIAL = " Check baud_rate and parity. If opening its port restarts it, set 'startup_s: 2'."
_STUCK = "the call to it never returned"
UNTOLD = "not told"


class WrongInstrumentError(DeviceError):
    """Something answers at the address, but not the instrument that should."""

    code = Code.WRONG_INSTRUMENT


class Link:
    """After any failure it connects again and checks the identity before it trusts a reply."""

    def __init__(
        self, name: str, port: Port, address: PortAddress, settings: LinkSettings, models: list[str]
    ) -> None:
        self.name = f"{name} at {address.resource}"
        self.identity = ""
        self.reconnections = 0
        self.commanded_s = 0.0  # the loop's time when the last command went out
        self.trace: Tracer = lambda mark, text: None
        self._port = port
        self._settings = settings
        self._models = [squeeze(model) for model in models]
        serial = resolved_if_possible(address.resource).upper().startswith("ASRL")
        self._terminator = (serial and settings.serial_terminator) or settings.terminator
        self._is_serial = serial
        self._deadline_s = 3 * address.timeout_s + 1  # opening, writing and reading
        self._worker = Worker(name)
        self._turn = asyncio.Lock()
        self._trusted = False
        self._ready_at_s = 0.0
        self._abandoned = False

    async def connect(self) -> None:
        await self._persist("", "none", str)

    def expect(self, identity: str) -> None:
        """Send nothing more until this unit has answered. With "", it was never identified."""
        self.identity, self._trusted = identity, False

    async def send(self, command: str) -> None:
        """Nothing shows that a command arrived: read its effect back."""
        await self._persist(command, "none", str)

    async def ask(self, query: str, parse: Callable[[str], _T]) -> _T:
        return await self._persist(query, self._reply_to(query), parse)

    async def ask_if_offered(self, query: str) -> str | None:
        """Return None where the instrument ignores the query, as it does an unknown one."""
        await self.connect()
        async with self._turn:
            try:
                return await self._ask_once(query, self._reply_to(query))
            except PortError:
                return None

    async def send_blind(self, command: str) -> None:
        """Send to an instrument that no longer answers but may still listen."""
        async with self._turn:
            self._trusted = False
            with contextlib.suppress(PortError):
                await self._exchange(command, "none")

    async def close(self) -> None:
        with contextlib.suppress(TimeoutError):
            await self._worker.call(self._deadline_s, self._port.close)
        self._worker.shutdown()

    async def _persist(self, text: str, reply: Reply, parse: Callable[[str], _T]) -> _T:
        clock = asyncio.get_running_loop().time
        give_up_s, retried = None, False
        while True:
            async with self._turn:
                give_up_s = give_up_s or clock() + PATIENCE_S
                is_identified, remedy = False, _CHECK_IT
                try:
                    if not self._trusted:
                        await self._identify()
                    is_identified = True
                    answer = await self._ask_once(text, reply) if text else ""
                    return parse(answer)
                except CannotOpenError as error:
                    # Later it may pass, as when udev has yet to see a device that is back.
                    code = Code.LINK_LOST if self.identity else Code.TRANSPORT_UNAVAILABLE
                    problem, remedy = f"cannot be opened: {error}", error.remedy
                    if error.is_absent and self.identity:  # it was unplugged
                        problem, remedy = f"does not answer ({error})", _CHECK_IT
                except PortError as error:
                    if self._is_serial and not self.identity and isinstance(error, NoReplyError):
                        remedy += _CHECK_SERIAL
                    asked = f" {text}" if is_identified and reply != "none" else ""
                    code, problem = Code.LINK_LOST, f"does not answer{asked} ({error})"
                except ValueError:
                    code, problem = Code.BAD_REPLY, f"answered {answer[:60]!r} to {text}"
                    self._trusted = False
            if retried and clock() >= give_up_s:
                raise DeviceError(f"{self.name} {problem}", remedy, code=code)
            retried = True
            await asyncio.sleep(_RETRY_PAUSE_S)

    async def _ask_once(self, text: str, reply: Reply) -> str:
        answer = await self._exchange(text, reply)
        if reply == "none" and self._settings.acknowledge:
            await self._ask_once(self._settings.acknowledge, "line")
        elif answer and answer == self.identity:  # the late reply to an earlier *IDN?
            answer = await self._exchange("", reply)
        return str(ord(answer)) if reply == 1 else answer

    def _reply_to(self, query: str) -> Reply:
        settings = self._settings
        return 1 if query == settings.status_query else settings.reply_bytes or "line"

    async def _identify(self) -> None:
        if marker := self._settings.status_query:
            identity = await self._identity_after(marker)
        else:
            identity = await self._identity_as_marker()
        if identity != UNTOLD and not self._is_ours(identity):
            await self._worker.call(self._deadline_s, self._port.close)
            wanted = repr(self.identity) if self.identity else "a model that this driver knows"
            raise WrongInstrumentError(
                f"{self.name} says that it is {identity[:100]!r}, not {wanted}",
                "Check 'driver' and 'resource' in the bench file.",
            )
        if self.identity:
            self.reconnections += 1
            self.trace("#", "connected again")
        self.identity, self._trusted = self.identity or identity, True

    async def _identity_as_marker(self) -> str:
        """On a serial line, late replies come before it."""
        answer = await self._exchange(self._settings.identity_query, "line")
        with contextlib.suppress(NoReplyError):
            for _ in range(_MAX_STALE_REPLIES):
                if self._is_ours(answer):
                    break
                answer = await self._exchange("", "line")
        is_a_name = sum(map(str.isalpha, answer)) >= 8 and "error" not in answer.lower()
        if self.identity and not (is_a_name or self._is_ours(answer)):
            raise PortError("only a late reply came")
        return answer

    async def _identity_after(self, marker: str) -> str:
        """With no terminators, two lone bytes in turn show that no late reply is left."""
        lone_bytes = 0
        for _ in range(_MAX_STALE_REPLIES):
            lone_bytes = lone_bytes + 1 if len(await self._exchange(marker, "burst")) == 1 else 0
            if lone_bytes == 2:
                break
        else:
            raise PortError(f"its reply to {marker} is not one byte")
        try:
            return await self._exchange(self._settings.identity_query, "burst")
        except NoReplyError:
            return UNTOLD  # some firmware tells it once after each power-up

    def _is_ours(self, identity: str) -> bool:
        if self.identity in ("", UNTOLD):
            return any(model in squeeze(identity) for model in self._models)
        ours, theirs = squeeze(self.identity), squeeze(identity)
        has_junk = self._settings.reply_bytes is not None  # perhaps one byte of it, at the end
        return ours == theirs or (has_junk and (ours[:-1] == theirs or ours == theirs[:-1]))

    async def _exchange(self, text: str, reply: Reply) -> str:
        clock = asyncio.get_running_loop().time
        if self._abandoned:
            await self._catch_up()
        startup_s = self._settings.startup_s
        if startup_s and text and not self._trusted and await self._exchange("", "open"):
            self._ready_at_s = clock() + startup_s
        if (wait_s := self._ready_at_s - clock()) > 0:
            await asyncio.sleep(wait_s)
        if reply == "none":
            self.commanded_s = clock()
        request = f"{text}{self._terminator}".encode("ascii") if text else b""
        if text:
            self.trace(">", text)
        try:
            answer = await self._worker.call(self._deadline_s, self._attempt, request, reply)
        except TimeoutError:
            self._trusted = False
            self.trace("!", _STUCK)
            raise PortError(_STUCK) from None
        except PortError as error:
            self.trace("!", str(error))
            raise
        except asyncio.CancelledError:
            self._abandoned = True
            self.trace("!", "no longer awaited")
            raise
        finally:
            settings = self._settings
            gap_s = settings.gap_after_command_s if reply == "none" else settings.gap_after_reply_s
            self._ready_at_s = clock() + gap_s
        decoded = answer.decode("latin-1")
        if reply not in ("none", "open"):
            self.trace("<", decoded)
        return decoded

    def _attempt(self, request: bytes, reply: Reply) -> bytes:
        """Runs on the worker, so that a failure counts even when its caller was cancelled."""
        try:
            return self._port.exchange(request, reply)
        except PortError:
            self._trusted = False
            raise

    async def _catch_up(self) -> None:
        """Wait for the exchange of a cancelled caller, which the worker still has to finish."""
        was_trusted = self._trusted
        with contextlib.suppress(TimeoutError):
            await self._worker.call(self._deadline_s, lambda: None)
        self._abandoned = False
        now_s = asyncio.get_running_loop().time()
        self._ready_at_s = max(self._ready_at_s, now_s + self._settings.gap_after_command_s)
        if was_trusted and not self._trusted:
            raise PortError("the exchange before this one failed")
