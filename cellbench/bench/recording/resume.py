"""What an interrupted run left in its folder."""

import itertools
import math
import time
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from cellbench.bench.config import Bench, bench_from
from cellbench.bench.recording.battery_check import LeftBattery
from cellbench.bench.trends import Trends
from cellbench.codes import Code
from cellbench.errors import InputError
from cellbench.logs import Log, labels, read_log
from cellbench.models import model_from_json
from cellbench.profiles import Plan, Profile, Sequencer, profile_from_json
from cellbench.profiles.execution.meters import Mark
from cellbench.profiles.execution.results import RunEnding
from cellbench.runfolder.description import Checkpoint, RunDescription, is_scripted
from cellbench.runfolder.names import DATA_FILE, RUN_FILE, copy_name, holds_run
from cellbench.runfolder.reader import (
    RecordEnds,
    Row,
    read_checkpoint,
    read_description,
    read_record_ends,
    sound_events,
)
from cellbench.runfolder.uptime import uptime
from cellbench.sample import Quantity, Sample
from cellbench.yamlfile import Document

_NEEDED = "bench bench_file profile model estimators initial_soc simulated outcome"
_REMEDY = "Its data can still be read. Start a new run to go on."
_SHORTEST_GAP_S = 1.0
_RECENT_EVENTS = 100
_MOST_REPLAYED_BYTES = 100_000_000
_UNSEEN = (Code.STALL, Code.CONTROLLER_FROZE, Code.STALE_DATA, Code.LINK_LOST, Code.STRAY_OUTPUT)
# The other kinds stop a step's clock.
_WHILE_RUNNING = ("step", "note", "result", "warning", "protection", "chamber", "answer")


@dataclass(frozen=True)
class SavedRun:
    """The record can be later than the checkpoint: a little after a kill, more with the backup."""

    folder: Path
    description: RunDescription
    checkpoint: Checkpoint
    record: RecordEnds
    running_until_s: float  # at the latest; then the checkpoint's step was paused or cut off

    @property
    def last_row(self) -> Row:
        return self.record.rows[-1]

    @property
    def battery(self) -> LeftBattery:
        return LeftBattery(self.record.first_row, self.last_row, self.checkpoint)

    @property
    def profile(self) -> Profile:
        return profile_from_json(self.description.profile or {}, self.folder / RUN_FILE)

    @property
    def simulator_state(self) -> Any:
        if not isinstance(state := self.checkpoint.simulator, dict):
            return state
        return state | {"since": [each[1:] for each in self._later_rows()]}

    @property
    def ending(self) -> RunEnding:
        outcome = self.description.outcome or {}
        outputs = outcome.get("outputs")
        if not isinstance(outputs, dict) or {*map(str, outputs.values())} - {"off"}:
            return RunEnding.UNSEEN
        if outcome.get("status") == "stopped":
            return RunEnding.STOPPED
        return RunEnding.UNSEEN if outcome.get("code") in _UNSEEN else RunEnding.TRIPPED

    def time_now_s(self) -> float:
        """Test time goes on through the gap, since the cell has gone on relaxing."""
        saved, now = self.checkpoint, uptime()
        if saved.uptime and now and saved.uptime[0] == now[0]:
            passed_s = now[1] - saved.uptime[1]
        else:
            passed_s = 0.0 if saved.unix_time_s is None else time.time() - saved.unix_time_s
        earliest_s = max(saved.time_s, self.last_row[labels.TIME]) + _SHORTEST_GAP_S
        return round(max(saved.time_s + passed_s, earliest_s), 3)

    def bench(self, document: Document | None = None, keeps_copies: bool = False) -> Bench:
        """Return the bench as it was, or as `document` now has it; always with the same model.

        The run's copies stand in for a document's files if they are gone, or with `keeps_copies`.
        """
        was, source = self.description.bench_file, self.folder / RUN_FILE
        folder = Path(document.source).parent if document else Path(was["folder"])
        copies = {
            name: (self.folder / copy).absolute()
            for name, copy in self.description.copies.items()
            if (self.folder / copy).is_file()
            and (keeps_copies or not document or not (folder / name).is_file())
        }
        file_name = "" if document else was.get("name", "")
        document = document or Document(was["content"], source)
        saved = self.description.model
        model = model_from_json(saved, source) if saved else None
        bench = replace(bench_from(document, folder, model, copies), file_name=file_name)
        before = self.description.bench["battery"]
        battery = bench.settings.battery
        if (battery.capacity_ah, battery.series) != (before["capacity_ah"], before["series"]):
            remedy = "Keep capacity_ah and series as they were."
            raise document.error(
                ("battery",), "this is not the run's battery", remedy, code=Code.BENCH_CHANGED
            )
        return bench

    def file_changes(self, bench: Bench) -> Iterator[str]:
        for name, content in bench.files.items():
            if self.description.copies.get(name) is None:
                continue
            if copy_name(name, content) != self.description.copies[name]:
                yield f"{name} is not as it was when the run stopped, and the new one is used"
            elif _is_other_than(bench.folder / name, content):
                yield f"{name} has been edited, so the run's own copy is used"

    def sequencer(self, plan: Plan) -> Sequencer:
        """With its counters brought up to the record."""
        sequencer = Sequencer(plan, self.checkpoint.sequencer)
        first, *later = self.record.rows
        if later:
            own = [row for row in later if row[labels.STEP_COUNT] <= sequencer.step.count]
            last_own = own[-1] if own else first
            until_s = min(last_own[labels.TIME], self.running_until_s)
            sequencer.catch_up(
                _passed(first, last_own, max(0.0, until_s - self.checkpoint.time_s)),
                _passed(last_own, later[-1], 0.0),
                int(later[-1][labels.STEP_COUNT]),
            )
        return sequencer

    def trends(self, bench: Bench) -> Trends:
        """With the charge brought up to the record."""
        trends = bench.trends(deepcopy(self.checkpoint.trends))
        for before, row in itertools.pairwise(self.record.rows):
            trends.skip_gap(_passed(before, row, 0.0).net_ah)
        return trends

    def log_to_checkpoint(self) -> Log | None:
        """None where a replay would take too long, or the record cannot be read as a log."""
        try:
            if (self.folder / DATA_FILE).stat().st_size > _MOST_REPLAYED_BYTES:
                return None
            log = read_log(self.folder)
        except (InputError, OSError):
            return None
        return log.until(self.record.rows[0][labels.TIME])

    def later_samples(self, bench: Bench) -> Iterator[Sample]:
        """Those that the record holds and the checkpoint has not seen."""
        cells = bench.channels.labels(Quantity.CELL_VOLTAGE)
        for row, _, current_a in self._later_rows():
            if math.isclose(current_a, row[labels.CURRENT], rel_tol=0.02):  # but for rounding
                current_a = row[labels.CURRENT]
            cells_v = tuple(row[label] for label in cells)
            mean_c = (row.get(labels.MEAN_TEMPERATURE, math.nan),)
            yield Sample(row[labels.TIME], row[labels.VOLTAGE], current_a, cells_v, mean_c)

    def _later_rows(self) -> Iterator[tuple[Row, float, float]]:
        """Each with its interval and the mean current, since a logging period leaves out rows."""
        for before, row in itertools.pairwise(self.record.rows):
            if (interval_s := row[labels.TIME] - before[labels.TIME]) > 0:
                yield row, interval_s, 3600 * _passed(before, row, 0.0).net_ah / interval_s


def _passed(before: Row, after: Row, seconds: float) -> Mark:
    net_ah, net_wh = (after[key] - before[key] for key in (labels.NET_CAPACITY, labels.NET_ENERGY))
    return Mark(net_ah, 0.0 if math.isnan(net_wh) else net_wh, seconds)


def _is_other_than(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size != len(content) or path.read_bytes() != content
    except OSError:
        return False


def read_saved_run(folder: Path) -> SavedRun:
    refusal = partial(InputError, file=folder, code=Code.NOT_RESUMABLE)
    if not holds_run(folder):
        raise refusal("this is not a run's folder", "Name the folder that 'run' wrote.")
    description = read_description(folder, _REMEDY, _NEEDED.split())
    if description.profile is None:
        raise refusal("this is a monitor's record", "Start 'cellbench monitor' again.")
    if is_scripted(description.profile):
        raise refusal("a Python script gave this run its steps", "Run the script again.")
    if isinstance(description.profile, dict) and description.profile.get("self_test"):
        # Its checks would forget what went before.
        raise refusal("a self-test cannot be resumed", "Run it again, into a new folder.")
    if description.outcome and description.outcome.get("status") == "done":
        raise refusal("this run is complete", "Start a new one with 'cellbench run'.")
    if (checkpoint := read_checkpoint(folder, _REMEDY)) is None:
        raise refusal("this run ended before its first step", "Start a new run.")
    stops_s = (
        event.get("time_s", 0.0)
        for event in sound_events(folder, last=_RECENT_EVENTS)
        if event.get("time_s", 0.0) >= checkpoint.time_s and event.get("kind") not in _WHILE_RUNNING
    )
    record = read_record_ends(folder, checkpoint, _REMEDY)
    return SavedRun(folder, description, checkpoint, record, min(stops_s, default=math.inf))
