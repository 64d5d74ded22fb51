"""One bench of the service, and the one run that it may have."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Unpack

from cellbench.bench.config import Bench
from cellbench.bench.outcome import Outcome, output_message
from cellbench.bench.recording.telemetry import PAUSABLE, SAMPLING, Message, idle_state, refusal
from cellbench.codes import Code
from cellbench.runfolder.events import Details, Event, Kind, new_event
from cellbench.runfolder.faults import fault_reason, write_fault
from cellbench.runfolder.reader import events_size
from cellbench.runfolder.writer import end_abandoned
from cellbench.service.errors import ConflictError
from cellbench.service.hub import Hub
from cellbench.service.workers import crash_recovery as aftermath
from cellbench.service.workers.child import START_S, Child, as_told
from cellbench.service.workers.recovery import News, Recovery
from cellbench.service.workers.runner import HEARTBEAT_S, carry_out
from cellbench.session.start import RunRequest
from cellbench.session.wiring import is_virtual

# Counted in beats of our own, so that a stall of the service is not held against the child.
MAX_SILENT_BEATS = 20
_MAX_STOPPING_BEATS = 210  # a shutdown gives up on its devices well within this
_LOOK_FOR_STOP_S = 0.1
_KILLED = Code.CONTROLLER_DIED, "the run's process was killed or crashed"
_FROZEN = Code.CONTROLLER_FROZE, "the run's process froze, and was ended"


class Station:
    def __init__(self, bench: Bench, hub: Hub, warm_up: Callable[[], asyncio.Task[None]]) -> None:
        self.bench = bench
        self.name = bench.settings.name
        self._hub = hub
        self._warm_up = warm_up
        self._idle = idle_state(bench, is_virtual(bench))
        self._work: asyncio.Task[None] | None = None  # the bench is busy while there is any
        self._preparing: asyncio.Future[RunRequest] | None = None
        self._child: Child | None = None
        self._stop_reason: str | None = None
        self._cause_of_death = _KILLED
        self._silent_beats = 0
        self._told_s = 0.0
        self._time_s = 0.0  # the latest test time heard of
        self._is_closing = False
        self.recovery = Recovery(bench, self._tell_recovery)
        self._tell(self._idle)

    @property
    def state(self) -> Message:
        return self._hub.state(self.name)

    @property
    def unknown_outputs(self) -> list[str]:
        return self.recovery.unknown_outputs

    async def start(self, prepare: Callable[[], Awaitable[RunRequest]]) -> None:
        """Return once the order is accepted. The bench is busy from this call's first line."""
        if self._work:
            cause = f"'{self.name}' is busy: it is {self.state['state']}"
            raise ConflictError(cause, "Wait for its run to end, or stop it.", code=Code.IN_USE)
        self.recovery.cancel()  # the run needs the locks, and begins by switching off
        self._preparing = preparing = asyncio.ensure_future(prepare())
        self._work = asyncio.create_task(self._see_through(preparing, self.state))
        self._tell(self._idle | {"state": "starting"})
        await asyncio.wait([preparing])  # which goes on if the caller leaves
        if preparing.cancelled():
            raise ConflictError("the run was stopped before it began", "Start it again.")
        preparing.result()

    def stop(self, reason: str) -> None:
        if self._work is None:
            self.recovery.stop()
        if self._work is None or self._stop_reason:
            return
        self._stop_reason = reason
        if self._child:
            self._child.send("stop", reason)
        elif self._preparing:
            self._preparing.cancel()
        self._tell(self.state)

    def set_paused(self, paused: bool) -> None:
        state = self.state["state"]
        if not self._child or state not in PAUSABLE:
            raise ConflictError(
                f"'{self.name}' is {state}", "Only a test that is running can pause."
            )
        self._child.send("pause", paused)

    def answer(self, run: str, number: int) -> None:
        state = self.state
        open_number = state["prompt"] and state["prompt"]["number"]
        if not self._child or self._stop_reason or (run, number) != (state["run"], open_number):
            cause = f"'{self.name}' is not waiting for an answer to prompt {number} of that run"
            raise ConflictError(cause, "Read the bench's present state.")
        self._child.send("answer", number)

    async def wait_until_idle(self, at_most_s: float | None = None) -> None:
        if self._work:
            await asyncio.wait([self._work], timeout=at_most_s)

    def begin_recovery(self) -> None:
        """While the bench is idle, switch off whatever is marked or unknown."""
        if self._work is None and not self._is_closing:
            self.recovery.begin()

    def close(self, reason: str) -> None:
        """Stop our own run, and leave any other process's alone."""
        self._is_closing = True
        if self._work:
            self.stop(reason)

    def _tell_recovery(self, news: News) -> None:
        for text, role in news:
            if role:
                self._event("output", text, role=role, state="off")
            else:
                self._event("warning" if self.unknown_outputs else "note", text)
        self._tell(self.state)

    async def _see_through(self, preparing: asyncio.Future[RunRequest], before: Message) -> None:
        last, beating = before, asyncio.create_task(self._keep_beating())
        try:
            # `start` reports a failure here, and the bench is then as it was.
            with contextlib.suppress(Exception, asyncio.CancelledError):
                await preparing
            if not preparing.cancelled() and not preparing.exception():
                last = await self._run(preparing.result())
                self.recovery.run_ended(last["outcome"])
        finally:
            beating.cancel()
            self._work = self._preparing = self._stop_reason = None
            self._tell(last)
            self.begin_recovery()

    async def _run(self, request: RunRequest) -> Message:
        """Return the last state."""
        self._tell(self.state | {"run": request.folder.name, "profile": request.profile_name})
        while self.bench.model and not (self._warm_up().done() or self._stop_reason):
            await asyncio.wait([self._warm_up()], timeout=_LOOK_FOR_STOP_S)
        self._cause_of_death, self._silent_beats = _KILLED, -int(START_S / HEARTBEAT_S)
        events_before = await asyncio.to_thread(events_size, request.folder)
        last, has_started, self._time_s = None, False, 0.0
        fault = None
        try:
            async with Child(carry_out, request) as child:
                self._child, has_started = child, True
                if self._stop_reason:
                    child.send("stop", self._stop_reason)
                while (news := await child.receive()) is not None:
                    last = self._pass_on(*news) or last
        except Exception as error:
            if not has_started:
                await asyncio.to_thread(_remove_if_empty, request.folder)
                return self._idle | {"outcome": refusal(as_told(error))}
            fault = error
            self._cause_of_death = Code.INTERNAL_FAULT, fault_reason(error, request.folder)
        finally:
            self._child = None
        last = last or await self._after_death(request, events_before)
        if fault:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(write_fault, fault, request.folder)
        return last

    def _pass_on(self, messages: list[Message], dropped: int) -> Message | None:
        """Hold back the last state, so that nobody sees the bench idle before it is free."""
        self._silent_beats = 0
        if dropped:
            text = f"the live view missed {dropped} messages; the record has everything"
            self._event("warning", text)
        for message in messages:
            if message["type"] == "fault":
                self._cause_of_death = Code.INTERNAL_FAULT, message["reason"]
            elif message["type"] != "state":
                self._hub.publish(message)
                self._time_s = message.get("samples", [message])[-1]["time_s"]
            elif message["state"] == "idle":
                return message
            else:
                if message["state"] in PAUSABLE:  # it began by reading every output as off
                    self.recovery.run_began()
                self._tell(message)
        return None

    async def _after_death(self, request: RunRequest, events_before: int) -> Message:
        folder, (code, reason) = request.folder, self._cause_of_death
        self._tell(self.state | {"state": "stopping", "is_stale": True, "restart": None})
        last: Message = self.state | {
            "state": "idle",
            "step": None,
            "remaining_s": None,
            "is_stale": False,
            "restart": None,
        }
        events = [self._event("trip", reason, code=code)]
        # A run writes its first event before it switches anything on.
        if await asyncio.to_thread(events_size, folder) <= events_before:
            await asyncio.to_thread(_remove_if_empty, folder)
            outcome = Outcome(
                "tripped", f"{reason} before any power was on", {}, 0.0, None, code=code
            )
            return last | {"run": None, "outcome": outcome.as_json()}
        report, how = await aftermath.outputs_after_death(
            request.part_in_use, folder, events_before
        )
        outcome = Outcome(
            "tripped",
            f"{reason}; {how}",
            report.outputs,
            self._time_s,
            folder,
            code=code,
            current_check=report.current_check,
        )
        for role, state in report.outputs.items():
            events.append(
                self._event("output", output_message(role, state), role=role, state=state)
            )
        events.append(self._event("end", outcome.reason, status="tripped", code=code))
        await asyncio.to_thread(end_abandoned, folder, events, outcome.as_json())
        return last | {"outcome": outcome.as_json()}

    async def _keep_beating(self) -> None:
        """Tell the state while the run does not, and end a process that hangs."""
        stopping_beats = 0
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            state = self.state
            is_sampling = state["state"] in SAMPLING
            if not is_sampling or time.monotonic() - self._told_s > 2 * HEARTBEAT_S:
                is_overdue = (state["age_s"] or 0) > self.bench.stale_s + 2 * HEARTBEAT_S
                self._tell(state | {"is_stale": state["is_stale"] or is_overdue})
            if self._child:
                self._silent_beats += 1
                stopping_beats += bool(self._stop_reason)
                if (
                    self._silent_beats > self._patience_beats()
                    or stopping_beats > _MAX_STOPPING_BEATS
                ):
                    self._cause_of_death = _FROZEN
                    self._child.kill()

    def _patience_beats(self) -> float:
        """A run that may ride through a stall is given that long. Its guard has switched off."""
        limits = self.bench.settings.limits
        ride_through_s = limits.ride_through_s if limits and not self._stop_reason else 0.0
        return max(MAX_SILENT_BEATS, ride_through_s / HEARTBEAT_S)

    def _tell(self, state: Message) -> None:
        self._told_s = time.monotonic()
        has_bms = self.bench.channels.has_bms
        state = state | {
            "unknown_outputs": self.unknown_outputs,
            "outputs_note": self.recovery.note,
            "in_use_elsewhere": self.recovery.is_in_use,
            "has_bms": has_bms,
        }
        stopping = {"state": "stopping", "restart": None} if self._stop_reason else {}
        self._hub.publish(state | stopping)

    def _event(self, kind: Kind, message: str, **details: Unpack[Details]) -> Event:
        state = self.state
        event = new_event(self._time_s, kind, message, details)
        self._hub.publish({"type": "event", "bench": self.name, "run": state["run"], **event})
        return event


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
