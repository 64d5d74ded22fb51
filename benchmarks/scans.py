"""How soon a fault that only a meter sees switches the load off, in virtual time.

python -m benchmarks.scans
"""

import statistics
import tempfile
from pathlib import Path

from rigs.meters import bare, channels_of, fault, timed

FAULTS_PER_SCAN = 50
MODELS = {"instrument_models": {"load": "DL3021", "supply": "DP832"}}
HOT = {"kind": "temperature", "device": "battery", "value": 95}
CASES = [
    ("keysight-34970a", 0, HOT),
    ("keithley-daq6510", 0, HOT),
    ("serial-lines", 0, HOT),
    ("keysight-34970a", 3, HOT),
    ("keysight-34970a", 3, HOT, 20),
    ("keithley-daq6510", 3, HOT, 20),
    ("keysight-34970a", 0, {"kind": "open_thermocouple"}),
    ("keysight-34970a", 0, {"kind": "silent"}),
]


def reaction_s(share, driver, scan_s, what, count=2):
    slow = {"device": "meter", "kind": "slow_scan", "value": scan_s}
    faults = [slow, fault(**what, at_s=1 + share * (scan_s or 1))]
    data = bare(channels_of(count), driver, faults=faults, simulation=MODELS)
    with tempfile.TemporaryDirectory() as folder:
        return timed(Path(folder), ["Discharge at 1C for 30 s"], data).reaction_s


def main():
    for case in CASES:
        driver, scan_s, what, *count = case
        shares = (n / FAULTS_PER_SCAN for n in range(FAULTS_PER_SCAN))
        times_s = [reaction_s(share, *case) for share in shares]
        meter = driver + (f", {scan_s} s a scan" if scan_s else "")
        meter += f" of {count[0]} channels" if count else ""
        print(f"{what['kind']:18} {meter:44} {statistics.median(times_s):.2f}, {max(times_s):.2f}")


if __name__ == "__main__":
    main()
