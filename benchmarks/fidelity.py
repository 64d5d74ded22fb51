"""Measure what a simulated battery really carries: python -m benchmarks.fidelity

Every run is in virtual time, through the real drivers, so the figures are the same on any machine.
CELLBENCH_DATA and CELLBENCH_PEER_PYTHON add the comparisons with a measured FUDS and with PyBaMM.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

from rigs.fidelity import (
    LAYOUTS,
    REGULATED,
    fuds,
    hold_end_a,
    measured_fuds,
    pulses,
    regulation_errors,
)
from rigs.pybamm_comparison import EXACT_SENSORS, PEER_PYTHON, ask_pybamm, compare


def main():
    for layout in LAYOUTS:
        lengths_s, gap_s = pulses(layout)
        print(f"{layout}: pulses {min(lengths_s):.2f} to {max(lengths_s):.2f} s, gap {gap_s:.2f} s")
    for layout in ("ea-psb", "keysight-rp7900", "rigol", "bk+korad"):
        for kind in REGULATED:
            first, later = np.max([regulation_errors(kind, layout, n) for n in (1, 6)], axis=0)
            print(f"{layout}: {kind} within {first:.2%} in the first second, then {later:.2%}")
    for layout in ("ea-psb", "keysight-rp7900", "rigol"):
        print(f"{layout}: a hold ends at {hold_end_a(layout):.3f} A")
    if data := os.environ.get("CELLBENCH_DATA"):
        for layout in ("ea-psb", "keysight-rp7900", "rigol", "bk+korad", "rigol+can-switcher"):
            percent, late_s = fuds(layout)
            correlation = np.corrcoef(percent, measured_fuds(Path(data)))[0, 1]
            print(f"{layout}: FUDS {correlation:.3f}, {percent.mean():.1f} %, {late_s:+.3f} s")
    if PEER_PYTHON:
        _, solution = ask_pybamm()
        for layout in ("ea-psb", "rigol"):
            for name, sensors in (("exact", EXACT_SENSORS), ("default", {})):
                with tempfile.TemporaryDirectory() as folder:
                    found = compare(Path(folder), LAYOUTS[layout], sensors, solution)
                errors = np.abs(found.durations_s / found.peer_durations_s - 1)
                print(
                    f"{layout}, {name} sensors: {1000 * found.rms_v:.1f} mV from PyBaMM "
                    f"({1000 * found.rms_one_clock_v:.1f} on one clock), steps",
                    *(f"{error:.2%}" for error in errors),
                )


if __name__ == "__main__":
    main()
