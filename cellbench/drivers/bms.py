"""The CAN bus on which the BMS talks."""

import asyncio
import contextlib
import logging
import math
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import can

from cellbench.codes import Code
from cellbench.drivers.can_adapters.opening import open_adapter
from cellbench.drivers.can_adapters.options import BusOptions
from cellbench.drivers.can_adapters.receiver import Receiver
from cellbench.drivers.can_adapters.table import AdapterError
from cellbench.errors import DeviceError
from cellbench.worker import Worker

_OPEN_DEADLINE_S = 10.0
_DEADLINE_S = 5.0
_SEND_TIMEOUT_S = 0.05
_INBOX_FRAMES = 8000
_PROMPT_S = 0.15  # a frame that cannot have waited longer counts as new
_ERRORS_IN_A_ROW = 2  # with no frame between them
_RETRY_S = 0.5
_LONG_SILENCE_S = 5.0
_QUICK_OPEN_S = 0.05
_KEPT_INTERVALS = 50


class Arrival(NamedTuple):
    frame: can.Message
    new_until_s: float  # in the loop's time. If it is read later, its age counts from here


Inbox = deque[Arrival]

# python-can logs what it also raises, and the raised error is the one that we explain.
logging.getLogger("can").addHandler(logging.NullHandler())


class BmsBus:
    """Polled, since python-can's notifier swallows receive errors under asyncio.

    A receive error is counted, not raised: serial adapters throw one now and then, and a bus
    that stays broken shows as stale data. A link that fails or falls silent is reopened.
    """

    def __init__(
        self, config: dict[str, Any], filters: Sequence[Any] = (), stale_s: float = _LONG_SILENCE_S
    ) -> None:
        """`filters` pass every frame that is wanted. Others may arrive all the same.

        Where that is quick, a silent link is reopened before `stale_s` has passed.
        """
        self.name = f"the CAN bus {config.get('channel', '')} ({config.get('interface')})"
        self.errors = 0
        self.listener: Callable[[can.Message], None] | None = None  # called on the worker
        self.last_error = ""
        self._config = config
        self._filters = list(filters)
        self._worker = Worker("can")
        self._bus: can.BusABC | None = None
        self._inboxes: list[weakref.ref[Inbox]] = []
        self.is_in_use = False  # from the first opening on, even while it is being reopened
        self.warn: Callable[[str], None] = lambda message: None
        self._stale_s = stale_s
        self._reopening: asyncio.Task[None] | None = None
        self._has_failed_to_reopen = False
        self._errors_in_a_row = 0
        self._receiver: Receiver | None = None
        self._listens_only = False
        self._opens_quickly = False
        self._has_heard = False
        self._heard_s = self._opened_s = self._told_s = -math.inf
        self._intervals_s: deque[float] = deque(maxlen=_KEPT_INTERVALS)

    @property
    def is_open(self) -> bool:
        return self._bus is not None

    @property
    def backlog_s(self) -> float:
        """For how long frames have come faster than they could be read."""
        receiver = self._receiver
        if not (receiver and receiver.is_behind) or self._errors_in_a_row:
            return 0.0
        backlog_s = _now_s() - max(receiver.since_s, self._opened_s)
        return backlog_s if backlog_s > _PROMPT_S else 0.0

    async def open(self) -> None:
        if self.is_open:
            return
        began_s = _now_s()
        try:
            await self._worker.call(_OPEN_DEADLINE_S, self._open)
            # What the adapter had kept is of unknown age. From here on, the age is bounded.
            await self._worker.call(_DEADLINE_S, self._drain, _now_s())
        except AdapterError as error:
            cause = f"{self.name} cannot be opened: {error.cause}"
            raise DeviceError(cause, error.remedy, code=Code.CAN_BUS_FAILED) from None
        except Exception as error:  # each of python-can's back ends has errors of its own
            raise DeviceError(
                f"{self.name} cannot be opened: {str(error) or 'it does not answer'}",
                "Check 'bms.bus' in the bench file, and that the interface is up.",
                code=Code.CAN_BUS_FAILED,
            ) from None
        finally:
            self._opened_s = _now_s()
        # A socketcand server may hold its frames back for a while after the handshake.
        is_stream = self._receiver and self._receiver.stream
        self._opens_quickly = self._opened_s - began_s < _QUICK_OPEN_S and not is_stream
        self.is_in_use = True

    def new_inbox(self) -> Inbox:
        """Each reader has its own, so that none takes frames from another."""
        inbox: Inbox = deque(maxlen=_INBOX_FRAMES)
        self._inboxes = [
            *(each for each in self._inboxes if each() is not None),
            weakref.ref(inbox),
        ]
        return inbox

    async def receive(self, inbox: Inbox) -> list[Arrival]:
        """Return the frames that have arrived, without waiting for more."""
        await self.listen()
        return [inbox.popleft() for _ in range(len(inbox))]

    async def listen(self) -> None:
        """Show `listener` the frames that have arrived, and keep them for `receive`."""
        if not self.is_open:  # the worker may be busy with opening it, which is not being stuck
            self._reopen_if_dead()
            return
        try:
            await self._worker.call(_DEADLINE_S, self._drain, _now_s())
        except TimeoutError:
            raise DeviceError(
                f"{self.name} is stuck", "Check the adapter.", code=Code.CAN_BUS_FAILED
            ) from None
        if self._has_heard:
            now_s, self._has_heard = _now_s(), False
            if self._heard_s > -math.inf:
                self._intervals_s.append(now_s - self._heard_s)
            self._heard_s = now_s
        else:
            self._reopen_if_dead()

    async def send(self, frame: can.Message) -> None:
        try:
            if self._reopening and not (self._reopening.done() or self._has_failed_to_reopen):
                await asyncio.wait([self._reopening], timeout=_RETRY_S)
            if not self.is_open:
                raise can.CanError("it is closed")
            await self._worker.call(_DEADLINE_S, self._send, frame)
        except Exception as error:
            with contextlib.suppress(DeviceError):  # in a shutdown, nobody else may be listening
                await self.listen()
            cause = f"{self.name} cannot send: {str(error) or 'it is stuck'}"
            raise DeviceError(
                cause, "Check the adapter and the bus's termination.", code=Code.CAN_SEND_FAILED
            ) from None

    async def close(self) -> None:
        self.is_in_use = False
        if self._reopening:
            self._reopening.cancel()
            await asyncio.wait([self._reopening])
        await self._let_go()
        self._worker.shutdown()

    def _reopen_if_dead(self) -> None:
        """A dead link may show as nothing but silence. Opening one can take many seconds."""
        if not self.is_in_use or (self._reopening and not self._reopening.done()):
            return
        now_s = _now_s()
        has_failed = not self.is_open or self._errors_in_a_row >= _ERRORS_IN_A_ROW
        if has_failed:
            is_due = now_s - self._opened_s > _RETRY_S
        else:
            is_first_try = self._opens_quickly and self._heard_s >= self._opened_s
            patience_s = min(self._stale_s / 2 if is_first_try else math.inf, _LONG_SILENCE_S)
            silence_s = now_s - max(self._heard_s, self._opened_s)
            is_due = silence_s > patience_s and silence_s > self._longest_healthy_silence_s()
        if is_due:
            self._reopening = asyncio.create_task(self._try_reopening(has_failed))

    def _longest_healthy_silence_s(self) -> float:
        """Twice the BMS's period. The longest interval may have been an outage."""
        intervals_s = sorted(self._intervals_s)
        if len(intervals_s) < 2:
            return max(self._stale_s, _LONG_SILENCE_S)
        return 2 * intervals_s[-2]

    async def reopen(self) -> None:
        """Take a fresh handle, as an adapter needs once it has been unplugged."""
        await self._let_go()
        await self.open()

    async def _try_reopening(self, has_failed: bool) -> None:
        try:
            await self.reopen()
        except DeviceError as error:
            if not self._has_failed_to_reopen:
                self.warn(f"cannot reconnect, and keeps trying: {error.cause}")
            self._has_failed_to_reopen = True
        else:
            if has_failed and self._heard_s > self._told_s:
                self._told_s = _now_s()
                self.warn(f"the link to {self.name} failed, and was made again")
            self._has_failed_to_reopen = False

    async def _let_go(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(Exception):
                await self._worker.call(_DEADLINE_S, bus.shutdown)

    def _open(self) -> None:
        if self.is_open:  # by an attempt that outlasted its deadline
            return
        options = BusOptions(self._config)
        bus = open_adapter(options, self._filters)
        self._receiver = Receiver(bus, options.interface, since_s=self._heard_s)
        self._bus, self._listens_only, self._errors_in_a_row = bus, options.listen_only, 0

    def _send(self, frame: can.Message) -> None:
        if self._bus is None:
            raise can.CanError("it is closed")
        if self._listens_only:
            raise can.CanError("it is in listen-only mode")
        self._bus.send(frame, _SEND_TIMEOUT_S)

    def _drain(self, now_s: float) -> None:
        if self._bus is None or (receiver := self._receiver) is None:
            return
        inboxes = [inbox for each in self._inboxes if (inbox := each()) is not None]
        new_until_s = receiver.since_s + _PROMPT_S
        is_backlog = receiver.is_behind and now_s > new_until_s
        try:
            for frame in receiver.frames(now_s):
                self._errors_in_a_row = 0
                if new_until_s == -math.inf:  # it may be from before this run
                    continue
                self._has_heard |= not frame.is_error_frame
                for inbox in inboxes:
                    inbox.append(Arrival(frame, new_until_s))
                if self.listener and not is_backlog:
                    self.listener(frame)
        except Exception as error:
            self.errors += 1
            self._errors_in_a_row += 1
            self.last_error = str(error) or type(error).__name__


def _now_s() -> float:
    return asyncio.get_running_loop().time()
