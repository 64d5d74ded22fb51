"""The battery's true state, saved beside the record for reports and tests."""

import os
from contextlib import suppress
from pathlib import Path

from cellbench.logs import labels
from cellbench.simulators.battery import Battery

_COLUMNS = (labels.TIME, labels.SOC, labels.CURRENT, labels.VOLTAGE, labels.TEMPERATURE)
_TAIL_BYTES = 4096


class TruthFile:
    """Appends rows in order of time. A full disk ends the file, and not the simulation."""

    def __init__(self, path: Path, origin_s: float) -> None:
        self._origin_s = origin_s
        self._latest_s = _keep_whole_lines(path)
        self._file = path.open("a", encoding="utf-8", newline="\n")
        if not self._file.tell():
            self._write(",".join(_COLUMNS))

    def add(self, loop_time_s: float, battery: Battery) -> None:
        time_s = round(loop_time_s - self._origin_s, 3)
        if time_s >= 0 and time_s > self._latest_s:
            self._latest_s = time_s
            self._write(
                f"{time_s:z.3f},{battery.soc:z.7f},{battery.current_a:z.6f},"
                f"{battery.voltage_v:.6f},{battery.temperature_c:z.3f}"
            )

    def flush(self) -> None:
        try:
            if not self._file.closed:
                self._file.flush()
        except OSError:
            self.close()

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _write(self, line: str) -> None:
        if not self._file.closed:
            try:
                self._file.write(f"{line}\n")
            except OSError:
                self.close()


def _keep_whole_lines(path: Path) -> float:
    """Remove a last line that a kill cut short. Return the time of the last row, or -1."""
    with suppress(OSError, ValueError, IndexError), path.open("r+b") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        *lines, unfinished = file.read().split(b"\n")
        if unfinished and (lines or not start):
            file.truncate(file.tell() - len(unfinished))
        return float(lines[-1].partition(b",")[0])
    return -1.0
