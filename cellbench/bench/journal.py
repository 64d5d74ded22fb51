"""Everything after safety and the sequencer: estimates, the record and the subscribers."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cellbench.bench.config import Bench
from cellbench.bench.estimates import LiveEstimates
from cellbench.bench.outcome import Outcome
from cellbench.bench.record import Record
from cellbench.bench.rows import Rows
from cellbench.bench.safety import TripError
from cellbench.bench.subscribers import Event, Status, Subscribers
from cellbench.errors import InputError
from cellbench.profiles import StepInfo
from cellbench.sample import Sample
from cellbench.worker import Worker

_DISK_DEADLINE_S = 10.0
_SAVES_PER_SYNC = 10


class Journal:
    """Collects in memory and saves on a worker, so that a slow disk delays no sample."""

    def __init__(
        self,
        bench: Bench,
        estimates: LiveEstimates,
        subscribers: Subscribers,
        clock: Callable[[], float],
        dated: bool,
    ) -> None:
        self.estimates = estimates
        self.record: Record | None = None
        self._rows = Rows(bench, estimates.labels, dated)
        self._subscribers = subscribers
        self._clock = clock
        self._dated = dated
        self._unsaved_rows: deque[str] = deque()
        self._unsaved_events: deque[Event] = deque()
        self._writer = Worker("record")
        self._syncer = Worker("record sync")

    def begin(self, folder: Path, description: dict[str, Any]) -> None:
        try:
            self.record = Record(folder, self._rows.header, description)
        except OSError as error:
            cause = f"the run cannot be written here: {error.strerror}"
            raise InputError(
                cause, "Give --out a new folder on a disk with room.", folder
            ) from None

    def add(self, sample: Sample, step_count: int) -> None:
        values = self.estimates.step(sample, self.warn)
        self._unsaved_rows.append(self._rows.row(sample, step_count, values))

    def event(self, kind: str, message: str, **details: object) -> None:
        event: Event = {"time_s": round(self._clock(), 3) if self.record else 0.0}
        if self._dated:
            event["unix_time_s"] = round(time.time(), 3)
        event |= {"kind": kind, "message": message} | details
        self._unsaved_events.append(event)
        self._tell(event)

    def warn(self, message: str) -> None:
        self.event("warning", message)

    def show(self, sample: Sample, step: StepInfo, remaining_s: float) -> None:
        estimates = dict(self.estimates.latest)
        self._tell(Status(sample, step, remaining_s, self._rows.net_ah, estimates))

    async def keep_saving(self, period_s: float) -> None:
        while True:
            await asyncio.sleep(period_s)
            await self._on_disk(self._writer, self._save)

    async def keep_syncing(self, period_s: float) -> None:
        """Apart from saving, since a busy disk can take seconds over it."""
        assert self.record
        while True:
            await asyncio.sleep(period_s * _SAVES_PER_SYNC)
            await self._on_disk(self._syncer, self.record.sync)

    async def end(self, outcome: Outcome) -> str | None:
        """Write the rest and the outcome. Return what went wrong, if anything."""
        problem = None
        if record := self.record:
            for write in (self._save, record.sync, lambda: record.end(outcome.as_json())):
                try:
                    await self._on_disk(self._writer, write)
                except TripError as error:
                    problem = str(error)
        self._writer.shutdown()
        self._syncer.shutdown()
        return problem

    def _save(self) -> None:
        """Runs on the worker and takes the rows there, so that a cancelled save loses none."""
        assert self.record
        rows = [self._unsaved_rows.popleft() for _ in range(len(self._unsaved_rows))]
        events = [self._unsaved_events.popleft() for _ in range(len(self._unsaved_events))]
        self.record.append("".join(rows), events)

    async def _on_disk(self, worker: Worker, write: Callable[[], None]) -> None:
        try:
            await worker.call(_DISK_DEADLINE_S, write)
        except TimeoutError:
            raise TripError(f"the disk has not answered for {_DISK_DEADLINE_S:g} s") from None
        except OSError as error:
            raise TripError(f"the record cannot be written: {error.strerror or error}") from None

    def _tell(self, news: Event | Status) -> None:
        for warning in self._subscribers.tell(news):
            self.warn(warning)
