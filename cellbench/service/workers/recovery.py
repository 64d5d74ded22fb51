"""Switching off what was left on: by a run of this service, or by any before a reboot."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

from cellbench.bench.config import Bench
from cellbench.bench.outcome import output_message
from cellbench.drivers.locks import is_held, resource_key
from cellbench.drivers.markers import Marker
from cellbench.errors import CellbenchError
from cellbench.service.workers.child import call_apart
from cellbench.session.marked import is_run_alive, markers_of
from cellbench.session.off import OffReport, recover, stop_and_switch_off
from cellbench.session.wiring import is_virtual

_LOOK_PERIOD_S = 1.0
_LONGEST_RETRY_S = 10.0
_ATTEMPT_S = 300.0
_LAST_ATTEMPT_S = 20.0
_MARKED = "a run ended without switching off, so the service is switching off"
_UNCONFIRMED = "an output could not be read back as off, and the service keeps trying"
_IN_USE = "another cellbench is running a test on this bench"
_GUARDED = "a run was killed, and its guard is still trying to switch off"

News = list[tuple[str, str | None]]  # messages, each with the role that is now off, if any


async def try_switching_off(bench: Bench, is_operator: bool = False) -> OffReport | None:
    """None if it could not try, as while a guard or another run holds the instruments' locks."""
    with contextlib.suppress(CellbenchError, TimeoutError):
        switch_off = stop_and_switch_off if is_operator else recover
        return await call_apart(_ATTEMPT_S, switch_off, bench, is_urgent=True)
    return None


class Recovery:
    """What is known of an idle bench's outputs. `tell` hears of each change, and its events."""

    def __init__(self, bench: Bench, tell: Callable[[News], None], is_served: bool = True) -> None:
        self.note: str | None = None  # why an output is unknown
        self.measured: str | None = None  # what the last switch-off found of the current
        self.is_in_use = False  # by a live run of another process
        self._bench = bench
        self._is_served = is_served
        self._tell = tell
        self._unknown: list[str] = []
        self._held: list[str] = []  # the marked roles, while another process sees to them
        self._settled: list[Marker] = []  # confirmed off, but another user's to remove
        self._last_notes: list[str] = []
        self._is_stopping = False
        self._is_last = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self.is_due = self._take(*self._look())

    @property
    def unknown_outputs(self) -> list[str]:
        return list(dict.fromkeys(self._unknown + self._held))

    def run_ended(self, outcome: dict[str, Any]) -> None:
        """A run that was refused may not have got as far as each output."""
        known = dict.fromkeys(self._unknown, "unknown") | outcome["outputs"]
        check = outcome.get("current_check") or {}
        self.measured = check.get("message", self.measured)
        note = check["message"] if check.get("result") == "flowing" else _UNCONFIRMED
        self._unknown = [role for role, state in known.items() if state == "unknown"]
        self.note = note if self.unknown_outputs else None

    def run_began(self) -> None:
        """It began by reading every output back as off."""
        self._unknown, self._held, self.note, self.is_in_use = [], [], None, False

    def begin(self, is_operator: bool = False) -> None:
        self.cancel()
        self._is_stopping = is_operator
        self._task = asyncio.create_task(self._keep_recovering(is_operator))

    def stop(self) -> None:
        """The operator's Stop does what `cellbench off` does. A second does not disturb it."""
        if (self.is_due or self._held) and not self._is_stopping:
            self.begin(is_operator=True)

    async def finish(self) -> None:
        """Let an attempt that is under way end, and make no other."""
        self._is_last.set()
        if self._task and self.is_due:
            await asyncio.wait([self._task], timeout=_LAST_ATTEMPT_S)
        self.cancel()

    def cancel(self) -> None:
        self._is_stopping = False
        if self._task:
            self._task.cancel()

    async def _keep_recovering(self, is_operator: bool) -> None:
        """A lost link may return, and a run in a terminal may be killed at any time."""
        pause_s = _LOOK_PERIOD_S
        while self._is_served or self.is_due or self._held:
            before = self.unknown_outputs, self.note
            marked, *holders = await asyncio.to_thread(self._look)
            self.is_due = self._take(marked, *holders)
            if before != (self.unknown_outputs, self.note):
                self._tell([])
            if self.is_due or (is_operator and self._held):
                await self._attempt(marked, is_operator)
                self.is_due = bool(self._unknown or await asyncio.to_thread(self._marked))
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S) if self.is_due else _LOOK_PERIOD_S
            is_operator = self._is_stopping = False
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._is_last.wait()
                    return

    def _marked(self) -> list[Marker]:
        return [each for each in markers_of(self._bench) if each not in self._settled]

    def _look(self) -> tuple[list[Marker], bool, bool]:
        """Return the markers, whether their devices are held, and whether by a live run."""
        marked = self._marked()
        held = [each for each in marked if is_held(resource_key(each.resource))]
        return marked, bool(held), any(map(is_run_alive, held))

    def _take(self, marked: list[Marker], is_held: bool, is_in_use: bool) -> bool:
        """Return whether it is for us to switch off."""
        roles = [each.role for each in marked if each.role != "chamber"]
        was_held, self._held, self.is_in_use = self._held, roles if is_held else [], is_in_use
        if is_held:  # its holder will switch off, and has the measurement
            self.measured = None
        if is_in_use:
            self._unknown, self.note = [], _IN_USE
        elif is_held:
            self.note = self.note if self._unknown else _GUARDED
        else:
            self._unknown = list(dict.fromkeys(self._unknown + roles))
            self.note = (None if was_held else self.note) or _MARKED
        self.note = self.note if self.unknown_outputs else None
        # A simulated battery ends with its run.
        return not is_held and bool(marked or (self._unknown and not is_virtual(self._bench)))

    async def _attempt(self, marked: list[Marker], is_operator: bool) -> None:
        if (report := await try_switching_off(self._bench, is_operator)) is None:
            return
        before = self.unknown_outputs
        self._held, self.is_in_use = [], False
        self._unknown = [role for role, state in report.outputs.items() if state == "unknown"]
        self.measured = report.current_check.message if report.current_check else None
        notes = [report.danger] if report.danger else []
        if report.current_check and not report.danger:
            notes.append(report.current_check.message)
        notes += report.notes
        self.note = "; ".join(notes) if self._unknown else None
        if not self._unknown:
            self._settled += [each for each in marked if each.role != "chamber"]
        events: News = [
            (output_message(role, "off"), role) for role in before if role not in self._unknown
        ]
        self._tell(events + [(note, None) for note in notes if note not in self._last_notes])
        self._last_notes = notes if self._unknown or report.notes else []
