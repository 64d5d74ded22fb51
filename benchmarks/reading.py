"""Time `read_log` and measure its memory (Linux): python benchmarks/reading.py

Exits with 1 if 10 million rows are read at less than 1 million a second, or if time or memory
for each row grows with the length.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from cellbench.logs import labels, read_log

LENGTHS = (1_000_000, 3_000_000, 10_000_000)
TARGET_ROWS_PER_S = 1e6
ROWS_IN_A_STEP = 5_000
BLOCK_ROWS = 500_000


def block(layout: str, start: int) -> pl.DataFrame:
    """Ten rows a second of charge, rest and discharge in turn."""
    row = np.arange(start, start + BLOCK_ROWS)
    step, in_step = np.divmod(row, ROWS_IN_A_STEP)
    noise = np.random.default_rng(start).normal(0, 1e-4, (3, BLOCK_ROWS))
    way = 1 - step % 3
    current_a, voltage_v = way * (2 + noise[0]), 3.7 + 0.06 * way + noise[1]
    if layout == "bdf":
        names = (labels.TIME, labels.VOLTAGE, labels.CURRENT, labels.TEMPERATURE)
        return pl.DataFrame([row / 10, voltage_v, current_a, 25 + noise[2]], names)
    return pl.DataFrame(
        {
            "Rec#": row + 1,
            "Step": step % 3 + 1,
            "Test (Sec)": row / 10,
            "Step (Sec)": (in_step + 1) / 10,
            "Amp-hr": abs(way) * 2 * (in_step + 1) / 36_000,
            "Amps": abs(current_a),
            "Volts": voltage_v,
            "State": pl.Series(["C", "R", "D"]).gather(step % 3),
        }
    )


def read_and_report(path: str) -> None:
    started, started_cpu = time.perf_counter(), time.process_time()
    rows = len(read_log(path).time_s)
    seconds, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
    print(rows, seconds, cpu_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)


def measure(layout: str, path: Path) -> bool:
    """Each length is read by a new process, so that the peak of memory is its own."""
    costs = []
    for done, length in zip((0, *LENGTHS), LENGTHS, strict=False):
        with path.open("ab") as file:
            for start in range(done, length, BLOCK_ROWS):
                block(layout, start).write_csv(file, include_header=start == 0, float_precision=5)
        said = subprocess.check_output([sys.executable, __file__, path], text=True)
        rows, seconds, cpu_s, megabytes = map(float, said.split())
        if rows != length:
            raise SystemExit(f"{rows:.0f} of {length} rows were read")
        print(
            f"{layout:7}{length:>11,} rows {path.stat().st_size / 1e6:4.0f} MB: {seconds:5.2f} s, "
            f"{cpu_s:5.2f} s of CPU, {rows / seconds / 1e6:.2f} M rows/s, peak {megabytes:.0f} MB"
        )
        costs.append(np.array([cpu_s, megabytes]) / rows)
    path.unlink()
    return bool(rows / seconds >= TARGET_ROWS_PER_S and (costs[-1] < 1.3 * costs[0]).all())


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(layout, Path(folder, "log.csv")) for layout in ("bdf", "maccor")]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(read_and_report(sys.argv[1]) if sys.argv[1:] else main())
