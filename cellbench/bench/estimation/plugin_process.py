"""A user's estimator during a test: in its own process, so that no hang or crash reaches ours."""

import math
import os
import subprocess
import sys
import time
import weakref
from collections import deque
from collections.abc import Sequence
from queue import Empty, SimpleQueue
from typing import Any

from cellbench.drivers.guard.channel import Channel, Message
from cellbench.estimators import Estimate, PluginError
from cellbench.estimators.misfit import Misfit
from cellbench.estimators.pack import pack_labels
from cellbench.models import CellModel
from cellbench.worker import Worker

LOAD_S = 120.0
WAIT_S = 0.005  # the most that a sample holds the control loop
MOST_BEHIND_S = 2.0
MOST_BUSY = 0.5  # the share of the time between samples that it may use


class PluginProcess:
    """Stands in for an `Estimator`. Where an answer is late, the one before it stands."""

    has_sigma = True  # the record's columns are fixed before the first answer

    def __init__(self, name: str, model: CellModel, initial_soc: float | None, cells: int) -> None:
        """Raise InputError for a wrong option. A fault of the plug-in's is raised by `step`."""
        self.is_patient = False  # whether to wait for every answer
        self._name = name
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cellbench.bench.estimation.plugin_host"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,
        )
        assert process.stdin and process.stdout
        self._channel = Channel(process.stdout, process.stdin)
        self._sender = Worker("plug-in")  # a pipe that nobody reads fills up
        self._answers: SimpleQueue[Message] = SimpleQueue()
        self._channel.listen(self._answers.put)
        self.abandon = process.kill  # which does not wait
        self.close = weakref.finalize(self, _end, process, self._channel, self._sender)
        self._asked_s: deque[float] = deque()
        self._latest: dict[str, Any] = {
            "step": (Estimate(math.nan, math.nan), [math.nan] * len(pack_labels(cells)), None)
        }
        self._took_s = self._excess_s = 0.0
        self._time_s = math.nan
        self._failure: PluginError | None = None
        self._call_before_power("make", name, model, initial_soc, cells)
        self._call_before_power("state", True)

    def step(
        self,
        time_s: float,
        current_a: float,
        cell_voltage_v: float,
        temperature_c: float | None = None,
        each_cell_v: Sequence[float] = (),
    ) -> Estimate:
        if time_s > self._time_s:
            self._excess_s = max(self._excess_s - MOST_BUSY * (time_s - self._time_s), 0.0)
        self._time_s = time_s
        is_prompt = self._took_s < WAIT_S and len(self._asked_s) < 2
        self._ask("step", time_s, current_a, cell_voltage_v, temperature_c, each_cell_v)
        self._collect(MOST_BEHIND_S if self.is_patient else WAIT_S if is_prompt else 0.0)
        estimate: Estimate = self._latest["step"][0]
        return estimate

    def pack(self) -> list[float]:
        return list(self._latest["step"][1])

    def finding(self) -> Misfit | None:
        misfit: Misfit | None = self._latest["step"][2]
        return misfit

    def skip_to(self, time_s: float) -> None:
        self._ask("skip_to", time_s)

    def state(self, is_brief: bool = False) -> dict[str, Any]:
        """A brief state is not waited for, so it may be the one that was last asked for."""
        self._ask("state", is_brief)
        self._collect(0.0 if is_brief and not self.is_patient else MOST_BEHIND_S)
        return dict(self._latest["state"])

    def restore(self, state: dict[str, Any]) -> None:
        self._call_before_power("restore", state)
        self._latest["state"] = state

    def _call_before_power(self, *call: object) -> None:
        try:
            self._ask(*call)
            self._collect(LOAD_S, LOAD_S)
        except PluginError as error:
            self._failure = error
        self._took_s = self._excess_s = 0.0

    def _ask(self, *call: object) -> None:
        self._asked_s.append(time.perf_counter())
        self._sender.submit(self._channel.send, *call)

    def _collect(self, wait_s: float, most_behind_s: float = MOST_BEHIND_S) -> None:
        if self._failure:
            raise self._failure
        until_s = time.perf_counter() + wait_s
        while self._asked_s:
            try:
                self._take(*self._answers.get(timeout=max(until_s - time.perf_counter(), 0.0)))
            except Empty:
                break
        if self._asked_s and time.perf_counter() - self._asked_s[0] >= most_behind_s:
            raise self._error(f"is too slow: it gave no answer for {most_behind_s:g} s")
        if self._excess_s > most_behind_s:
            raise self._error(f"is too slow: it takes {1e3 * self._took_s:.0f} ms for a sample")

    def _take(self, name: str, result: Any = None, took_s: float = 0.0) -> None:
        if name == "gone":
            raise self._error("ended its own process")
        if name == "error":
            raise result
        self._asked_s.popleft()
        self._latest[name] = result
        self._excess_s += took_s
        if name == "step":
            self._took_s = took_s

    def _error(self, what: str) -> PluginError:
        return PluginError(f"the estimator '{self._name}' {what}", "Try it with 'compare'.")


def _end(process: subprocess.Popen[bytes], channel: Channel, sender: Worker) -> None:
    process.kill()
    process.wait()
    sender.shutdown()
    channel.close()
