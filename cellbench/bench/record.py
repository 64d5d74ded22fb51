"""The run folder on disk. Every call blocks, and may raise OSError."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from cellbench.errors import InputError
from cellbench.logs.labels import DATA_FILE, EVENTS_FILE, RUN_FILE, TRUTH_FILE
from cellbench.textfile import replacing

FORMAT = "cellbench-run"
FORMAT_VERSION = 1


def check_unused(folder: Path) -> None:
    if os.path.isfile(folder):  # noqa: PTH113 - Path's raises on an overlong name
        raise InputError("this is a file", "Give --out a new folder.", folder)
    if any(os.path.lexists(folder / n) for n in (DATA_FILE, EVENTS_FILE, RUN_FILE, TRUTH_FILE)):
        raise InputError("this folder already holds a run", "Give --out a new folder.", folder)


class _Lines:
    """A file that only grows, by whole lines."""

    def __init__(self, path: Path, mode: str) -> None:
        self._file = path.open(mode, buffering=0)

    def append(self, text: str) -> None:
        start, data = self._file.seek(0, os.SEEK_END), text.encode()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(start)
            raise

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class Record:
    def __init__(self, folder: Path, header: str, description: dict[str, Any]) -> None:
        self.folder = folder
        self._description = {"format": FORMAT, "format_version": FORMAT_VERSION} | description
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as opened:
            self._data = _Lines(folder / DATA_FILE, "xb")
            opened.callback(self._data.close)
            self._events = _Lines(folder / EVENTS_FILE, "xb")
            opened.callback(self._events.close)
            self._data.append(header)
            self._describe(outcome=None)
            self._opened = opened.pop_all()

    def append(self, rows: str, events: list[dict[str, Any]]) -> None:
        try:
            self._data.append(rows)
        finally:  # an event may still fit where the rows did not
            self._events.append("".join(json.dumps(event) + "\n" for event in events))

    def sync(self) -> None:
        """Bring what was appended onto the disk itself, against a power cut."""
        self._data.sync()
        self._events.sync()

    def end(self, outcome: dict[str, Any]) -> None:
        with self._opened:
            self._describe(outcome=outcome)

    def _describe(self, **changes: Any) -> None:
        self._description |= changes
        with replacing(self.folder / RUN_FILE) as draft:
            draft.write_text(json.dumps(self._description, indent=2) + "\n", encoding="utf-8")
