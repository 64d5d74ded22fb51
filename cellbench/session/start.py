"""The one way to start a run, for the command line, the service, pytest and Python."""

import atexit
import contextvars
import math
import os
import threading
from collections.abc import Awaitable, Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from cellbench.bench.config import Bench
from cellbench.bench.hardware import Hardware
from cellbench.bench.monitor import Monitor
from cellbench.bench.outcome import Outcome
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.recording.subscribers import Subscriber
from cellbench.bench.run import Run
from cellbench.bench.script import Script
from cellbench.codes import Code
from cellbench.errors import InputError
from cellbench.options import option
from cellbench.profiles import Profile
from cellbench.runfolder.faults import keeping_faults
from cellbench.runfolder.names import SELF_TEST_FILE, check_unused, reserve_folder
from cellbench.session.wiring import holding_folder, is_virtual, listening_part, on_hardware
from cellbench.session_end import delaying_session_end
from cellbench.yamlfile import Document

_T = TypeVar("_T")

Host = Callable[[Callable[[Hardware], Awaitable[Outcome]]], Outcome]
"""Gives a run its hardware and an event loop, and returns when the run has ended."""

_WAKE_S = 0.2  # on Windows, Ctrl-C cannot break a wait that has no time-out


@dataclass(frozen=True)
class RunRequest:
    """What to run. It can be sent to another process."""

    bench: Bench
    profile: Profile | None  # without one, the BMS is only monitored
    folder: Path
    estimators: tuple[str, ...] = ()
    initial_soc: float | None = None
    speed: float | None = None  # paces virtual time by the wall clock
    resumes: bool = False
    trust_battery: bool = False
    duration_s: float = math.inf  # of a monitor
    records_frames: bool = False  # of a monitor
    trace: bool = False  # every SCPI message, and not only those before a fault

    @classmethod
    def resuming(cls, folder: Path, bench: Document | None = None, **options: Any) -> Self:
        """Go on with the run in `folder`, on its own bench file unless another is given."""
        with holding_folder(folder):
            saved = read_saved_run(folder)
        return cls(saved.bench(bench), saved.profile, folder, resumes=True, **options)

    @property
    def profile_name(self) -> str | None:
        return self.profile.name if self.profile else None

    @property
    def part_in_use(self) -> Bench:
        return self.bench if self.profile else listening_part(self.bench)


class RunHandle:
    """A run on a thread of its own. Any thread or signal handler may pause or stop it."""

    def __init__(self, test: Run | Monitor) -> None:
        self._test = test
        self._outcome: futures.Future[Outcome] = futures.Future()
        self._process_id = os.getpid()

    @property
    def is_forked_copy(self) -> bool:
        """A forked process has the handle, but not the run's thread."""
        return os.getpid() != self._process_id

    @property
    def has_ended(self) -> bool:
        return self._outcome.done()

    def set_paused(self, paused: bool | None = None) -> None:
        """None toggles. A monitor has nothing to pause."""
        if isinstance(self._test, Run):
            self._test.set_paused(paused)

    def answer(self, number: int, source: str) -> None:
        if isinstance(self._test, Run):
            self._test.answer(number, source)

    def stop(self, reason: str = "stopped by the operator") -> None:
        self._test.stop(reason)

    def wait(self) -> Outcome:
        """Raise CellbenchError if the devices refused the run, before any power was on."""
        self.wait_for(self._outcome)
        return self._outcome.result()

    def wait_for(
        self, result: futures.Future[_T], meanwhile: Callable[[], None] = lambda: None
    ) -> bool:
        """Return False if the run ends first. If the wait is interrupted, the run is stopped."""
        either: list[futures.Future[Any]] = [result, self._outcome]
        with self.stopping_if_interrupted():
            while not futures.wait(either, _WAKE_S, futures.FIRST_COMPLETED).done:
                meanwhile()
        return result.done()

    @contextmanager
    def stopping_if_interrupted(self) -> Iterator[None]:
        """The run has ended by the time an exception leaves the block."""
        try:
            yield
        except BaseException as error:
            is_ctrl_c = isinstance(error, KeyboardInterrupt)
            self._stop_and_wait(f"stopped by {'Ctrl-C' if is_ctrl_c else type(error).__name__}")
            raise

    def _stop_and_wait(self, reason: str) -> None:
        while not (self.has_ended or self.is_forked_copy):
            with suppress(KeyboardInterrupt):  # a second Ctrl-C must not hide the shutdown's result
                self.stop(reason)
                futures.wait([self._outcome], _WAKE_S)

    def _begin(self, host: Host, held: ExitStack) -> None:
        at_exit = partial(self._stop_and_wait, "stopped because the program ended")

        def work() -> None:
            try:
                with held:
                    outcome = _with_report(host(self._test.execute))
            except BaseException as error:
                self._outcome.set_exception(error)
            else:
                self._outcome.set_result(outcome)
            atexit.unregister(at_exit)

        context = contextvars.copy_context()
        thread = threading.Thread(target=context.run, args=[work], name="run", daemon=True)
        try:
            atexit.register(at_exit)
            thread.start()
        except BaseException:  # the thread may be running, and nobody will get the handle
            self.stop("stopped as it began")
            atexit.unregister(at_exit)
            raise


def _with_report(outcome: Outcome) -> Outcome:
    """Write a self-test's report. That takes seconds, for which no stop or danger may wait."""
    if outcome.is_self_test and outcome.folder and outcome.exit_code in (0, 1, 3):
        from cellbench.logs import read_log
        from cellbench.reports import write_report

        with suppress(Exception):  # the outcome must get out; `cellbench report` gives the cause
            write_report(path := outcome.folder / SELF_TEST_FILE, read_log(outcome.folder))
            return replace(outcome, report=path)
    return outcome


def start(
    request: RunRequest,
    subscribers: Iterable[Subscriber] = (),
    *,
    on_accepted: Callable[[RunHandle], object] = lambda handle: None,
    script: Script | None = None,
    host: Host | None = None,
) -> RunHandle:
    """Raise CellbenchError if the files refuse the request. This compiles the estimators.

    `on_accepted` is called before any device is touched. A `script` gives the steps that follow
    the profile's. A `host` takes the place of the devices that the bench file names.
    """
    bench, folder, simulator_state = request.bench, request.folder, None
    choices = request.estimators, request.initial_soc, subscribers
    test: Run | Monitor
    if not request.resumes:
        check_unused(folder)  # first, or a live run's folder would be called "in use"
    with ExitStack() as held:
        held.enter_context(holding_folder(folder))
        held.enter_context(keeping_faults(folder))
        if request.resumes:
            saved = read_saved_run(folder)  # again: it may have gone on since the request
            simulator_state = saved.simulator_state
            test = Run.resuming(saved, bench, request.trust_battery, subscribers)
        elif request.profile:
            test = Run(bench, request.profile, folder, *choices, script)
        else:
            test = Monitor(bench, folder, request.duration_s, request.records_frames, *choices)
        if isinstance(test, Run):
            test.traces_all = request.trace
        handle = RunHandle(test)
        if not is_virtual(bench):
            held.enter_context(delaying_session_end(handle.stop))
        on_accepted(handle)
        host = host or partial(
            on_hardware, request.part_in_use, simulator_state=simulator_state, speed=request.speed
        )
        handle._begin(host, held.pop_all())
    return handle


@contextmanager
def run_folder(out: Path | None, title: str) -> Iterator[Path]:
    """Give `out`, or else a new folder under runs/, which is removed again if it is left empty."""
    if out is not None:
        yield out
        return
    try:
        folder = reserve_folder(Path("runs"), title)
    except OSError as error:
        cause = f"no run can be recorded here: {error.strerror}"
        remedy = f"Name another place, with {option('out')}."
        raise InputError(cause, remedy, "runs", code=Code.RECORD_FAILED) from None
    place = folder.absolute()
    try:
        yield folder
    finally:
        with suppress(OSError):
            place.rmdir()
