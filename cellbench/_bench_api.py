"""Tests run from Python. docs/scripting.md describes these; their signatures can only grow."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from types import TracebackType
from typing import Any, Self

from cellbench.bench.outcome import Outcome
from cellbench.bench.preflight import refuse_unmeasured_limits
from cellbench.bench.recording.subscribers import Status
from cellbench.bench.script import Script
from cellbench.codes import Code
from cellbench.errors import CellbenchError, DeviceError, InputError
from cellbench.options import check_range, from_python
from cellbench.profiles import Profile, StepPlanner, load_profile, load_step, script_profile
from cellbench.profiles.loading.parameters import as_text
from cellbench.runfolder.events import Event
from cellbench.sample import known
from cellbench.session.event_log import event_log
from cellbench.session.start import RunHandle, RunRequest, run_folder, start
from cellbench.session.wiring import load_bench
from cellbench.textfile import user_path

__all__ = ["OpenBench", "Outcome", "Reading", "StepResult", "open_bench", "run"]

_Path = str | os.PathLike[str]
_OnPrompt = Callable[[str], object]


@from_python()
def run(
    profile: _Path,
    *,
    bench: _Path | None = None,
    out: _Path | None = None,
    parameters: Mapping[str, str | float | Iterable[str | float]] | None = None,
    estimators: Iterable[str] = (),
    initial_soc: float | None = None,
    on_prompt: _OnPrompt | None = None,
) -> Outcome:
    """Run a profile to its end, as `cellbench run` does. A trip is an outcome, not an error.

    `on_prompt` is given the text of each prompt, and answers it by returning.
    Raise CellbenchError if it is refused, or if an output may still be on.
    """
    if not isinstance(parameters, Mapping | None):
        raise TypeError('parameters must be a dictionary, such as {"rest": "10 min"}')
    values = {str(name): as_text(value) for name, value in (parameters or {}).items()}
    steps = load_profile(os.path.expanduser(profile), values)  # noqa: PTH111 - it may be a name
    operator = _Operator(on_prompt)
    with _request(steps, bench, out, estimators, initial_soc) as request:
        handle = start(request, [event_log, operator])
        with _reporting(handle):
            operator.attend(handle, Future())
        return _finished(handle)


@from_python()
def open_bench(
    bench: _Path | None = None,
    *,
    out: _Path | None = None,
    estimators: Iterable[str] = (),
    initial_soc: float | None = None,
    on_prompt: _OnPrompt | None = None,
) -> "OpenBench":
    """Check the bench as before any run, and begin a record. Give it steps with `step`."""
    with _request(script_profile(), bench, out, estimators, initial_soc) as request:
        return OpenBench(request, on_prompt)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The latest sample. Current is positive when charging, and None is not measured."""

    time_s: float
    voltage_v: float
    current_a: float
    cell_voltages_v: tuple[float, ...]
    temperature_c: float | None
    soc: float | None


@dataclass(frozen=True, kw_only=True)
class StepResult:
    """What a step measured, as for a named step of a profile."""

    capacity_ah: float
    energy_wh: float
    duration_s: float
    voltage_v: float
    resistance_ohm: float | None
    interrupted: bool = False
    untrusted: tuple[str, ...] = ()  # such as "capacity"


class OpenBench:
    """A run that takes its steps from a program. Between them, the outputs are off."""

    def __init__(self, request: RunRequest, on_prompt: _OnPrompt | None = None) -> None:
        self._operator = _Operator(on_prompt)
        self._bench, self._folder = request.bench, request.folder
        self._script = script = Script()
        self._stepping = threading.Lock()
        self._has_raised = False
        self._handle = start(request, [event_log, self._operator], script=script)
        with _reporting(self._handle):
            is_open = self._handle.wait_for(script.opened)
        if not is_open:
            raise self._why_ended()
        self._control, capabilities = script.opened.result()
        self._planner = StepPlanner(capabilities)

    @property
    def folder(self) -> Path:
        return self._folder

    @property
    def reading(self) -> Reading:
        """Raise CellbenchError once the run has ended, since nothing is measured then."""
        self._check_open()
        sample, soc = self._control.latest
        return Reading(
            time_s=sample.time_s,
            voltage_v=sample.voltage_v,
            current_a=sample.current_a,
            cell_voltages_v=sample.cell_voltages_v,
            temperature_c=max(known(sample.temperatures_c), default=None),
            soc=soc,
        )

    @from_python()
    def step(self, text: str, /) -> StepResult:
        """Run one step, written as in a profile, and return once the outputs are off again."""
        if not isinstance(text, str):
            raise TypeError("a step must be text, such as 'Rest for 10 minutes'")
        self._check_process()
        if not self._stepping.acquire(blocking=False):
            raise InputError("another step is under way", "Give the steps from one thread.")
        try:
            self._check_open()
            plan = self._planner.plan(load_step(text, "step()"))
            refuse_unmeasured_limits(self._bench, charges=plan.peak_charge_a > 0)
            with _reporting(self._handle), self._handle.stopping_if_interrupted():
                is_complete = self._operator.attend(
                    self._handle, results := self._script.submit(plan)
                )
            if not is_complete:
                raise self._why_ended()
        finally:
            self._stepping.release()
        found, interrupted, untrusted = results.result()
        found = found or {"voltage": self._control.latest[0].voltage_v}  # if skipped
        return StepResult(
            capacity_ah=found.get("capacity", 0.0),
            energy_wh=found.get("energy", 0.0),
            duration_s=found.get("duration", 0.0),
            voltage_v=found.get("voltage", math.nan),
            resistance_ohm=found.get("resistance"),
            interrupted=interrupted,
            untrusted=tuple(untrusted),
        )

    def close(self) -> Outcome:
        """End the run and free the bench. Raise a trip that no call has raised yet."""
        self._check_process()
        if self._stepping.locked():
            self._handle.stop("stopped because the bench was closed")
        self._script.close()
        outcome = _finished(self._handle)
        if outcome.status == "tripped" and not self._has_raised:
            raise self._why_ended()
        return outcome

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._handle.is_forked_copy:
            return
        if error is None:
            self.close()
            return
        self._handle.stop(f"stopped because the script raised {type(error).__name__}")
        if not (isinstance(error, _UnknownOutputError) and error.file == self._folder):
            _finished(self._handle)

    def _check_process(self) -> None:
        if self._handle.is_forked_copy:
            raise InputError("another process opened this bench", "Use it in that process only.")

    def _check_open(self) -> None:
        self._check_process()
        if self._handle.has_ended or self._control.has_ended:
            raise self._why_ended()

    def _why_ended(self) -> CellbenchError:
        self._has_raised = True
        outcome = _finished(self._handle)
        if outcome.status == "done":
            return InputError("the bench is closed", "Open it again, with a new folder.")
        cause = f"tripped: {outcome.reason}" if outcome.status == "tripped" else outcome.reason
        remedy = "The run has ended. To go on, open the bench again with a new folder."
        remedy = f"{remedy} {outcome.advice or ''}"
        return CellbenchError(cause, remedy, outcome.folder, code=outcome.code)


class _Operator:
    """A subscriber that hands each prompt to the program's function, on the program's thread."""

    def __init__(self, on_prompt: _OnPrompt | None) -> None:
        if not (on_prompt is None or callable(on_prompt)):
            raise TypeError("on_prompt must be a function that takes the prompt's text")
        self._on_prompt = on_prompt
        self._prompts: SimpleQueue[Event] = SimpleQueue()

    def __call__(self, news: Event | Status, /) -> None:
        if self._on_prompt and not isinstance(news, Status) and news["kind"] == "prompt":
            self._prompts.put(news)

    def attend(self, handle: RunHandle, result: Future[Any]) -> bool:
        """As `handle.wait_for`."""

        def answer() -> None:
            while self._on_prompt and not self._prompts.empty():
                prompt = self._prompts.get()
                if self._on_prompt(prompt["message"]) is False:
                    handle.stop("stopped because on_prompt returned False")
                    return
                handle.answer(prompt["prompt"], "Python")

        return handle.wait_for(result, answer)


class _UnknownOutputError(DeviceError):
    pass


@contextmanager
def _request(
    profile: Profile,
    bench: _Path | None,
    out: _Path | None,
    estimators: Iterable[str] | None,
    initial_soc: float | None,
) -> Iterator[RunRequest]:
    check_range("initial_soc", initial_soc)
    given = () if estimators is None else estimators
    names = (given,) if isinstance(given, str | type) else tuple(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError("estimators must be names; install a class of your own to use it live")
    setup = load_bench(None if bench is None else user_path(bench))
    with run_folder(None if out is None else user_path(out), profile.name) as folder:
        # Absolute, since the program may change its working folder while the run goes on.
        yield RunRequest(setup, profile, folder.absolute(), names, initial_soc)


def _finished(handle: RunHandle) -> Outcome:
    with _reporting(handle):
        return handle.wait()


@contextmanager
def _reporting(handle: RunHandle) -> Iterator[None]:
    """Around a wait. An output of unknown state is raised even in place of Ctrl-C."""
    try:
        yield
    finally:
        if handle.has_ended:
            event_log.flush()
            if (outcome := handle.wait()).danger:
                remedy = f"Disconnect the battery by hand. The run's end: {outcome.reason}"
                raise _UnknownOutputError(
                    outcome.danger, remedy, outcome.folder, code=Code.OUTPUT_UNKNOWN
                )
