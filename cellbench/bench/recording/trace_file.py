"""When a run's SCPI trace is kept, and its way to the disk."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from cellbench import __version__
from cellbench.bench.recording.subscribers import Status
from cellbench.drivers.trace import Trace
from cellbench.runfolder.events import Event
from cellbench.runfolder.names import TRACE_FILE
from cellbench.worker import Worker

_DISK_DEADLINE_S = 10.0


class TraceFile:
    """A subscriber. It has a worker of its own, since its loss ends no test."""

    def __init__(self, folder: Path, keeps_all: bool, warn_once: Callable[[str], None]) -> None:
        self.trace = Trace(f"cellbench {__version__}", keeps_all)
        self._path = folder / TRACE_FILE
        self._warn_once = warn_once
        self._origin_s = asyncio.get_running_loop().time()  # until test time exists
        self._worker = Worker("trace")
        self._saving: asyncio.Task[None] | None = None

    def __call__(self, news: Event | Status) -> None:
        if not isinstance(news, Status) and news["kind"] in ("trip", "interruption"):
            self.trace.keep(f"{news['kind']}: {news['message']}")

    def begin(self, origin_s: float, period_s: float) -> None:
        """The record exists, and `origin_s` is the loop's time of test time 0."""
        self._origin_s, self.trace.keeps_reconnections = origin_s, True
        self._saving = asyncio.create_task(self._keep_saving(period_s))

    async def end(self, reason: str, has_failed: bool) -> None:
        """With no record, no failure and no `keeps_all`, it leaves nothing."""
        if self._saving:
            self._saving.cancel()
            await asyncio.wait([self._saving])
        if is_wanted := has_failed or self.trace.keeps_all:
            self.trace.keep(f"end: {reason}")
        if is_wanted or self._saving:
            await self._save()
        self._worker.shutdown()

    async def _keep_saving(self, period_s: float) -> None:
        while True:
            if self.trace.has_unwritten:
                await self._save()
            await asyncio.sleep(period_s)

    async def _save(self) -> None:
        try:
            await self._worker.call(_DISK_DEADLINE_S, self.trace.write, self._path, self._origin_s)
        except OSError as error:  # TimeoutError is one
            problem = error.strerror or "the disk does not answer"
            self._warn_once(f"{TRACE_FILE} is incomplete: {problem}")
