"""What a whole `cellbench` command costs, start-up included. For Linux."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

_LOOK_EVERY_S = 0.01


class Cost(NamedTuple):
    wall_s: float
    resident_mb: list[float]  # at even intervals
    peak_mb: float

    def resident_in_tenth(self, number: int) -> float:
        """Return the median over one tenth of the time, from 1 to 10."""
        length = len(self.resident_mb) // 10
        return median(self.resident_mb[(number - 1) * length : number * length])


def command(*words: object) -> list[str]:
    return [sys.executable, "-m", "cellbench", *map(str, words)]


def wall_s(*words: object) -> float:
    began_s = time.perf_counter()
    subprocess.run(command(*words), check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began_s


def cost(*words: object, look_every_s: float = _LOOK_EVERY_S) -> Cost:
    resident_mb, peak_mb, began_s = [], 0.0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as said:
        with subprocess.Popen(command(*words), stdout=said, stderr=said) as process:
            while process.poll() is None:
                # Not rusage, whose peak starts at that of the parent.
                lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
                status = dict(line.split(":", 1) for line in lines)
                if "VmRSS" in status:
                    resident_mb.append(_megabytes(status["VmRSS"]))
                    peak_mb = _megabytes(status["VmHWM"])
                time.sleep(look_every_s)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(f"cellbench {words[0]} failed:\n{said.read()[-2000:]}")
    return Cost(time.perf_counter() - began_s, resident_mb, peak_mb)


def _megabytes(kibibytes: str) -> float:
    return int(kibibytes.split()[0]) * 1024 / 1e6
