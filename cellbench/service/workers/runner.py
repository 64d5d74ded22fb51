"""One run or monitor in a process of its own: the child's side."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable
from typing import NoReturn

from cellbench.bench.outcome import Outcome
from cellbench.bench.recording.telemetry import Message, Telemetry
from cellbench.codes import Code
from cellbench.errors import CellbenchError
from cellbench.os_signals import stop_signals
from cellbench.service.workers.child import Pipe, as_told
from cellbench.session.start import RunHandle, RunRequest, start
from cellbench.session.wiring import is_virtual

HEARTBEAT_S = 1.0
_MAX_UNSENT = 2000  # messages; about five minutes of a run


class PipeSender:
    """Sends on a thread, so that a service that does not read never holds the control loop."""

    def __init__(self, pipe: Pipe) -> None:
        self._pipe = pipe
        self._unsent: deque[Message] = deque(maxlen=_MAX_UNSENT)
        self._dropped = 0
        self._is_closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._keep_sending, name="outbox", daemon=True)
        self._thread.start()

    def put(self, message: Message) -> None:
        with self._changed:
            self._dropped += len(self._unsent) == _MAX_UNSENT
            self._unsent.append(message)
            self._changed.notify()

    def close(self) -> None:
        """Wait until all is sent, or the service has gone."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join()

    def _keep_sending(self) -> None:
        """Sends the messages and how many were dropped before them; none, as a sign of life."""
        is_last = False
        with contextlib.suppress(OSError):
            while not is_last:
                with self._changed:
                    self._changed.wait_for(lambda: self._unsent or self._is_closing, HEARTBEAT_S)
                    news, is_last = (list(self._unsent), self._dropped), self._is_closing
                    self._unsent.clear()
                    self._dropped = 0
                self._pipe.send(news)


class _Steering:
    """Holds a wish until the run can take it."""

    def __init__(self, end: Callable[[Outcome], NoReturn]) -> None:
        self._end = end
        self._handover = threading.Lock()
        self._run: RunHandle | None = None
        self._stop_reason: str | None = None

    def steer(self, run: RunHandle) -> None:
        with self._handover:
            self._run = run
        if self._stop_reason:
            run.stop(self._stop_reason)

    def stop(self, reason: str) -> None:
        self._stop_reason = self._stop_reason or reason
        if self._run:
            self._run.stop(self._stop_reason)

    def obey(self, pipe: Pipe) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                match pipe.recv():
                    case ("stop", reason):
                        self._stop_at_once(reason)
                    case ("pause", paused) if self._run:
                        self._run.set_paused(paused)
                    case ("answer", number) if self._run:
                        self._run.answer(number, "the service")
        self._stop_at_once("stopped because the service died")

    def _stop_at_once(self, reason: str) -> None:
        with self._handover:
            if self._run is None:  # no device is touched yet, and compiling can take a while
                self._end(Outcome("stopped", reason, {}, 0.0, None, code=Code.STOPPED))
        self.stop(reason)


def carry_out(pipe: Pipe, request: RunRequest) -> None:
    bench, folder = request.bench, request.folder
    outbox = PipeSender(pipe)
    telemetry = Telemetry(bench, is_virtual(bench), folder.name, request.profile_name, outbox.put)

    def end(outcome: Outcome | CellbenchError) -> NoReturn:
        with contextlib.suppress(OSError):
            folder.rmdir()  # if the run left it empty
        telemetry.end(outcome)
        outbox.close()
        os._exit(0)

    steering = _Steering(end)
    threading.Thread(target=steering.obey, args=[pipe], name="steering", daemon=True).start()
    outcome: Outcome | CellbenchError
    with stop_signals(steering.stop):
        try:
            outcome = start(request, [telemetry], on_accepted=steering.steer).wait()
        except CellbenchError as error:
            outcome = error
        except Exception as error:  # with no outcome, the service sees to the outputs
            outbox.put({"type": "fault", "reason": as_told(error).cause})
            outbox.close()
            return
    end(outcome)
