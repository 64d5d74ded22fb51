"""Everything after safety and the sequencer: estimates, the record and the subscribers."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, Unpack

import can

from cellbench.bench.clock import RunClock
from cellbench.bench.config import Bench
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.hardware import Hardware
from cellbench.bench.outcome import Outcome
from cellbench.bench.recording.battery_check import LeftBattery
from cellbench.bench.recording.logging_period import LoggingPeriod
from cellbench.bench.recording.resume import SavedRun
from cellbench.bench.recording.rows import Rows
from cellbench.bench.recording.subscribers import Status, Subscribers
from cellbench.bench.safety import TripError
from cellbench.codes import Code
from cellbench.errors import CellbenchError, InputError
from cellbench.logs import labels
from cellbench.profiles import StepInfo
from cellbench.runfolder import requests
from cellbench.runfolder.description import Checkpoint, Prompt, RunDescription, TrendMemory
from cellbench.runfolder.events import Details, Event, Kind, new_event
from cellbench.runfolder.faults import fault_reason, write_fault
from cellbench.runfolder.reader import parse_row
from cellbench.runfolder.uptime import uptime
from cellbench.runfolder.writer import RunWriter
from cellbench.sample import Flow, Sample
from cellbench.worker import Worker

_T = TypeVar("_T")

_DISK_DEADLINE_S = 10.0
_SAVES_PER_SYNC = 10


class Recorder:
    """Collects in memory and saves on a worker, so that a slow disk delays no sample."""

    def __init__(
        self,
        bench: Bench,
        estimates: LiveEstimates,
        subscribers: Subscribers,
        clock: RunClock,
        hardware: Hardware,
    ) -> None:
        self.estimates = estimates
        self._bench = bench
        self.record: RunWriter | None = None
        self.prompt: Prompt | None = None  # the one that waits for its answer
        self.prompt_count = 0
        self._dated = not hardware.simulated
        if hardware.simulated:
            estimates.wait_for_plugins()
        self._rows = Rows(bench.channels, estimates.labels, self._dated)
        self._cell_extremes = bench.channels.cell_extremes
        self._subscribers = subscribers
        self._clock = clock
        self._hidden_state = hardware.hidden_state
        self._logging_period = LoggingPeriod()
        self._latest_row: str | None = None
        self._checkpoint_step: object = None
        self._has_new_step = False
        self._sync_is_due = asyncio.Event()
        self._first_row = ""
        self._unsaved_rows: list[str] = []
        self._unsaved_events: list[Event] = []
        self._unsaved_frames: list[str] = []
        self._unsaved_state: dict[str, Any] | None = None
        self._write_fault: Callable[[], None] | None = None
        self._writer = Worker("record")
        self._syncer = Worker("record sync")

    def carry_on_from(self, saved_run: SavedRun) -> None:
        has_same_columns = saved_run.record.header == self._rows.header
        if not (has_same_columns or self._rows.keep_to(saved_run.record.header)):
            cause = "this bench would record other columns than the run has"
            raise InputError(
                cause,
                "Keep the BMS's signals, the sensors and the model.",
                saved_run.folder,
                code=Code.BENCH_CHANGED,
            )
        if not self._rows.has_sensors:
            self.event("note", "the record keeps its columns; single sensors are not recorded")
        self._rows.net_ah = saved_run.last_row[labels.NET_CAPACITY]
        self._rows.net_wh = saved_run.last_row[labels.NET_ENERGY]
        self._rows.totals = Flow(*(saved_run.last_row.get(each, 0.0) for each in labels.COUNTERS))
        self._rows.counted_ah = dict(saved_run.checkpoint.counted_ah)
        self._rows.recent_current_a = saved_run.checkpoint.recent_current_a
        self.prompt_count = saved_run.checkpoint.prompt_count
        self._unsaved_rows += saved_run.record.unwritten
        self.estimates.restore(saved_run.checkpoint.estimators)
        for sample in saved_run.later_samples(self._bench):
            self.estimates.step(sample, self.warn)
        for change in saved_run.file_changes(self._bench):
            self.warn(change)

    async def begin(self, folder: Path, description: RunDescription, is_new: bool) -> None:
        def open_record() -> None:
            copies = {description.copies[name]: each for name, each in self._bench.files.items()}
            header = self._rows.header if is_new else None
            self.record = RunWriter(folder, header, description, copies)
            requests.take(folder)  # any that are left over were meant for an earlier process

        for event in self._unsaved_events:  # test time did not exist yet
            event["time_s"] = round(self._clock(), 3) if not is_new else 0.0
        try:
            await self._on_disk(self._writer, open_record)
        except TripError as error:
            raise InputError(
                str(error), "Use a folder on a disk with room.", folder, code=error.code
            ) from None

    def add(
        self, sample: Sample, step_count: int, period_s: float = 0.0, as_read: Sample | None = None
    ) -> None:
        """The estimators and the totals see every sample, whatever the period.

        Where readings are in doubt, the row holds them `as_read`, and nothing else uses them.
        """
        values = self.estimates.step(sample, self.warn)
        if misfit := self.estimates.new_misfit():
            self.event("warning", misfit, code=Code.MODEL_MISFIT)
        self._latest_row = row = self._rows.row(sample, step_count, values, as_read=as_read)
        self._first_row = self._first_row or row
        self._unsaved_rows += self._logging_period.keep(row, sample.time_s, step_count, period_s)
        for warning in self._subscribers.tell_sample(sample, step_count, self.estimates):
            self.warn(warning)

    def counted_by(self) -> dict[str, float]:
        """Return each source's share of the charge that was counted."""
        counted_ah = self._rows.counted_ah
        shares = {
            source: round(ah / sum(counted_ah.values()), 3) for source, ah in counted_ah.items()
        }
        return {source: share for source, share in shares.items() if share}

    def battery_as_left(self) -> LeftBattery:
        """What `resume` would compare the battery with, if the run ended now."""
        assert self._latest_row and self._unsaved_state
        header = self._rows.header
        first, last = parse_row(header, self._first_row), parse_row(header, self._latest_row)
        state = self._unsaved_state | {"recent_current_a": self._rows.recent_current_a}
        return LeftBattery(first, last, Checkpoint(**state))

    def skip_gap(self, to_s: float) -> None:
        """Nothing is known of the time up to the next sample, so no charge is counted over it."""
        self._rows.skip_gap()
        self.estimates.skip_to(to_s)

    def add_frames(self, frames: list[can.Message]) -> None:
        now_s = time.time() if self._dated else self._clock()
        self._unsaved_frames += [_candump_line(frame, now_s) for frame in frames]

    def event(self, kind: Kind, message: str, **details: Unpack[Details]) -> None:
        time_s = self._clock() if self.record else 0.0
        event = new_event(time_s, kind, message, details, time.time() if self._dated else None)
        self._unsaved_events.append(event)
        self._tell(event)

    def warn(self, message: str) -> None:
        self.event("warning", message)

    def cause_of(self, error: BaseException, folder: Path) -> tuple[Code, str]:
        """An internal fault's traceback waits for `end`, when the outputs are off."""
        if isinstance(error, TripError | CellbenchError):
            return error.code, str(error)
        self._write_fault = partial(write_fault, error, folder)
        return Code.INTERNAL_FAULT, fault_reason(error, folder)

    def show(
        self,
        sample: Sample,
        step: StepInfo,
        remaining_s: float,
        paused: bool,
        is_stale: bool = False,
        restart_within_s: float | None = None,
    ) -> None:
        estimates, age_s = dict(self.estimates.latest), self._clock() - sample.time_s
        self._tell(
            Status(
                sample,
                step,
                remaining_s,
                self._rows.net_ah,
                estimates,
                paused,
                age_s,
                is_stale,
                self._cell_extremes,
                self.estimates.pack,
                restart_within_s,
                tuple(self._bench.channels.readings(sample)),
                has_misfit=bool(self.estimates.misfit),
                prompt=self.prompt,
                totals=self._rows.totals if self._rows.has_counters else None,
            )
        )

    def checkpoint(
        self, now_s: float, sequencer_state: dict[str, Any], trends: TrendMemory
    ) -> None:
        """Note all that `resume` needs; it is written with the next save."""
        self._unsaved_state = Checkpoint(
            time_s=now_s,
            unix_time_s=time.time() if self._dated else None,
            sequencer=sequencer_state,
            estimators=self.estimates.state(self.warn, is_brief=True),
            recent_current_a=self._rows.recent_current_a,
            trends=trends,
            simulator=self._hidden_state(),
            held_row=self._latest_row,
            uptime=uptime() if self._dated else None,
            prompt=self.prompt,
            prompt_count=self.prompt_count,
            counted_ah=self._rows.counted_ah,
        ).model_dump()
        step, self._checkpoint_step = self._checkpoint_step, sequencer_state.get("step")
        self._has_new_step |= step != self._checkpoint_step

    async def save(self) -> None:
        has_new_step, self._has_new_step = self._has_new_step, False
        await self._on_disk(self._writer, self._save)
        if has_new_step:  # so that the backup checkpoint is in the step that the record ends in
            self._sync_is_due.set()

    async def save_if_possible(self) -> None:
        """For after the last sample. `end` reports what goes wrong."""
        self._unsaved_rows += self._logging_period.release()
        with contextlib.suppress(TripError):
            if self.record:
                await self.save()

    async def take_requests(self) -> list[requests.Request]:
        assert self.record
        return await self._on_disk(self._writer, partial(requests.take, self.record.folder))

    async def keep_syncing(self, period_s: float) -> None:
        """Apart from saving, since a busy disk can take seconds over it."""
        assert self.record
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(period_s * _SAVES_PER_SYNC):
                    await self._sync_is_due.wait()
            self._sync_is_due.clear()
            await self._on_disk(self._syncer, self.record.sync)

    async def end(self, outcome: Outcome) -> Outcome:
        """Write the rest and the outcome, which changes if the record cannot be completed."""
        if self._unsaved_state:  # only now, with the outputs off, is there time for every cell
            self._unsaved_state = self._unsaved_state | {
                "estimators": self.estimates.state(self.warn)
            }
        self._has_told_failure = outcome.code in (Code.RECORD_FAILED, Code.DISK_STALLED)
        if self._write_fault:
            outcome = await self._last_write(self._write_fault, outcome)
        if record := self.record:
            outcome = await self._last_write(self._save, outcome)
            outcome = await self._last_write(record.sync, outcome)
            outcome = await self._last_write(partial(record.end, outcome.as_json()), outcome)
        self._writer.shutdown()
        self._syncer.shutdown()
        self.estimates.close()
        return outcome

    async def _last_write(self, write: Callable[[], None], outcome: Outcome) -> Outcome:
        try:
            await self._on_disk(self._writer, write)
        except TripError as error:
            if not self._has_told_failure:
                self._has_told_failure, reason = True, f"{outcome.reason}, but {error}"
                code = outcome.code if outcome.status == "tripped" else error.code
                return replace(outcome, status="tripped", code=code, reason=reason)
        return outcome

    def _save(self) -> None:
        """Runs on the worker and takes the rows there, so that a cancelled save loses none."""
        assert self.record
        state = self._unsaved_state
        # Each list is shortened only once written, so that a later save can try again.
        rows, events = self._unsaved_rows[:], self._unsaved_events[:]
        try:
            self.record.append_rows(rows)
            del self._unsaved_rows[: len(rows)]
        finally:  # an event may still fit where the rows did not
            self.record.append_events(events)
            del self._unsaved_events[: len(events)]
        if frames := self._unsaved_frames[:]:
            self.record.append_frames(frames)
            del self._unsaved_frames[: len(frames)]
        if state:  # after the rows, so that it never stands ahead of them
            self.record.save_state(state)

    async def _on_disk(self, worker: Worker, write: Callable[[], _T]) -> _T:
        try:
            return await worker.call(_DISK_DEADLINE_S, write)
        except TimeoutError:
            raise TripError(
                Code.DISK_STALLED, f"the disk has not answered for {_DISK_DEADLINE_S:g} s"
            ) from None
        except Exception as error:
            reason = getattr(error, "strerror", None) or repr(error)
            raise TripError(Code.RECORD_FAILED, f"the record cannot be written: {reason}") from None

    def _tell(self, news: Event | Status) -> None:
        for warning in self._subscribers.tell(news):
            self.warn(warning)


def _candump_line(frame: can.Message, time_s: float) -> str:
    """Stamped by our clock, as the rows are."""
    name = f"{frame.arbitration_id:08X}" if frame.is_extended_id else f"{frame.arbitration_id:03X}"
    data = frame.data.hex().upper()
    if frame.is_error_frame:
        name, data = "20000080", "00" * 8
    elif frame.is_remote_frame:
        data = "R"
    elif frame.is_fd:
        data = f"#{frame.bitrate_switch | frame.error_state_indicator << 1}{data}"
    return f"({time_s:.6f}) can0 {name}#{data}\n"
