"""The names of a run's folder and of its files."""

import contextlib
import hashlib
import itertools
import os
import re
from datetime import datetime
from pathlib import Path

from cellbench.codes import Code
from cellbench.errors import InputError
from cellbench.options import option_name

RUN_FORMAT = "cellbench-run"
STATE_FORMAT = "cellbench-run-state"
RUN_FORMAT_VERSION = 1  # of the whole folder

DATA_FILE = "data.bdf.csv"
EVENTS_FILE = "events.jsonl"
RUN_FILE = "run.json"
STATE_FILE = "state.json"
BACKUP_STATE_FILE = "state.backup.json"
TRUTH_FILE = "truth.csv"
FRAMES_FILE = "frames.log"
RECORD_FILES = (
    DATA_FILE,
    EVENTS_FILE,
    RUN_FILE,
    STATE_FILE,
    BACKUP_STATE_FILE,
    TRUTH_FILE,
    FRAMES_FILE,
)
FAULT_FILE = "fault.log"  # a folder with only this file holds no run
TRACE_FILE = "trace.log"  # likewise
SELF_TEST_FILE = "self-test.html"


def copy_name(name: str, content: bytes) -> str:
    """For the run's copy of a file that its bench names. Other content gets another name."""
    plain = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", name)[-1][-60:])
    return f"copy-{hashlib.sha256(content).hexdigest()[:8]}-{plain}"


def holds_run(folder: Path) -> bool:
    return os.path.isfile(folder / RUN_FILE)  # noqa: PTH113 - Path's raises on an overlong name


def check_unused(folder: Path) -> None:
    remedy = f"Give {option_name('out')} a new folder."
    if os.path.isfile(folder):  # noqa: PTH113 - Path's raises on an overlong name
        raise InputError("this is a file", remedy, folder, code=Code.FOLDER_TAKEN)
    if any(os.path.lexists(folder / n) for n in RECORD_FILES):
        raise InputError("this folder already holds a run", remedy, folder, code=Code.FOLDER_TAKEN)


def reserve_folder(root: Path, title: str) -> Path:
    """Make a new run's folder, so that a start in the same second gets another. Raise OSError."""
    words = re.findall("[a-z0-9]+", title.lower()[:40])
    stem = "-".join([f"{datetime.now():%Y%m%d-%H%M%S}", *words])
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    root.mkdir(parents=True, exist_ok=True)
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := root / next(names)).mkdir()
            return folder
