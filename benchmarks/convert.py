"""Time `cellbench convert` and measure its memory (Linux): python benchmarks/convert.py"""

import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import can

DBC = """VERSION ""
BO_ 256 Pack: 8 BMS
 SG_ Voltage : 0|16@1+ (0.1,0) [0|0] "V" X
 SG_ Current : 16|16@1- (0.1,0) [0|0] "A" X
"""
BENCH = """battery: {capacity_ah: 50, series: 96}
bms:
  dbc: pack.dbc
  signals: {voltage: Pack.Voltage, current: {signal: Pack.Current, positive: charge}}
"""
MESSAGES = 16  # each every 10 ms, and the first is the BMS's
CASES = [(suffix, 500_000) for suffix in ("log", "asc", "blf", "trc", "csv")] + [("log", 3_000_000)]


def traffic(count: int) -> Iterator[can.Message]:
    noise = random.Random(1)
    for n in range(count):
        yield can.Message(
            timestamp=n / MESSAGES / 100,
            arbitration_id=256 + n % MESSAGES,
            is_extended_id=False,
            data=noise.randbytes(8) if n % MESSAGES else bytes.fromhex("100E640000000000"),
        )


def write(path: Path, count: int) -> None:
    if path.suffix != ".csv":
        with can.Logger(path) as writer:
            for frame in traffic(count):
                writer(frame)
        return
    with path.open("w") as file:
        file.write("Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n")
        for frame in traffic(count):
            stamp, data = round(frame.timestamp * 1e6), frame.data.hex(",")
            file.write(f"{stamp},{frame.arbitration_id:08X},false,Rx,0,8,{data},\n")


def measure(log: Path, count: int) -> tuple[float, float]:
    """Return the whole command's processor seconds and its peak megabytes."""
    command = [sys.executable, "-m", "cellbench", "convert", log, "--bench=bench.yaml", "-oout.csv"]
    with subprocess.Popen(command, cwd=log.parent, stdout=subprocess.PIPE, text=True) as process:
        said = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    if f"{count // MESSAGES:,} rows" not in said:
        raise SystemExit(f"{log.name} was not converted in full:\n{said}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pack.dbc").write_text(DBC)
        Path(folder, "bench.yaml").write_text(BENCH)
        for suffix, count in CASES:
            log = Path(folder, f"frames.{suffix}")
            write(log, count)
            seconds, megabytes = measure(log, count)
            print(f"{suffix}  {count:>9,} frames  {seconds:5.1f} s  {megabytes:4.0f} MB")


if __name__ == "__main__":
    main()
