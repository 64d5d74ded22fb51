"""Steps that a program hands to a run one at a time, from another thread."""

import asyncio
from concurrent.futures import Future
from queue import SimpleQueue

from cellbench.bench.control import ControlLoop, Results
from cellbench.profiles import BenchCapabilities, Plan

_POLL_S = 0.01


class Script:
    """`opened` and each step's future stay pending if the run ends first."""

    def __init__(self) -> None:
        self.opened: Future[tuple[ControlLoop, BenchCapabilities]] = Future()
        self._steps: SimpleQueue[tuple[Plan, Future[Results]] | None] = SimpleQueue()

    def submit(self, step: Plan) -> Future[Results]:
        results: Future[Results] = Future()
        self._steps.put((step, results))
        return results

    def close(self) -> None:
        """End the run as done, after any step that is under way."""
        self._steps.put(None)

    async def feed(
        self, control: ControlLoop, capabilities: BenchCapabilities, is_virtual: bool
    ) -> None:
        self.opened.set_result((control, capabilities))
        while True:
            # Virtual time stands still while the program thinks, so that its record repeats.
            while not is_virtual and self._steps.empty():  # noqa: ASYNC110 - filled by a thread
                await asyncio.sleep(_POLL_S)
            if (given := self._steps.get()) is None:
                return
            step, results = given
            results.set_result(await control.perform(step))
