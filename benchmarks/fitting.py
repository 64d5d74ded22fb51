"""Time `cellbench fit` of the four Panasonic HPPC logs (Linux): python -m benchmarks.fitting DATA

The first run has an empty cache of compiled kernels. Exits with 1 if either passes 30 s or 2 GB.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measured import DATA_HELP, PANASONIC

TARGET_S = 30
TARGET_MB = 2000


def measure(label: str, data: Path, folder: Path) -> bool:
    logs = [PANASONIC.path(data, name) for name in PANASONIC.fitted_to]
    words = ["fit", *logs, "--capacity", PANASONIC.capacity_ah, "-o", folder / "cell.json"]
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "cellbench", *map(str, words)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder)},
        capture_output=True,
        text=True,
    )
    seconds, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(done.stderr)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    megabytes = after.ru_maxrss / 1000
    print(f"{label}: {seconds:.1f} s, {cpu_s:.1f} s of CPU, peak so far {megabytes:.0f} MB")
    return seconds < TARGET_S and megabytes < TARGET_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=DATA_HELP)
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(label, data, Path(folder)) for label in ("compiling", "compiled")]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
