"""Measure the published fitting methods; docs/published-models.md has the figures.

Usage: python benchmarks/published_models.py [DATA_FOLDER]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from cellbench.logs import Log, read_log
from cellbench.models import CellModel, fit, load_model, predict
from cellbench.models.hppc import find_levels

PACK_BENCH = Path(__file__).parents[1] / "examples" / "benches" / "pack-105ah.yaml"
LOWEST_SOC = 0.2


def run(out: Path, *arguments: object) -> Log:
    command = [sys.executable, "-m", "cellbench", "run", *map(str, arguments), "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True)
    return read_log(out)


def worst_errors(fitted: CellModel, true: CellModel) -> str:
    """Return each value's largest error at the levels from 10 to 90 % SoC."""

    def values(model: CellModel, soc: float) -> list[float]:
        _, r0_ohm, pairs = model.circuit(soc, 25.0, 0.0)
        return [r0_ohm, *(value for pair in pairs for value in pair)]

    levels = [soc for soc in fitted.resistance_soc if 0.09 < soc < 0.92]
    worst = np.max([abs(np.divide(values(fitted, z), values(true, z)) - 1) for z in levels], axis=0)
    names = ("R0", "R1", "tau1", "R2", "tau2")
    return ", ".join(f"{name} {error:.1%}" for name, error in zip(names, worst, strict=False))


def simulated_pack(folder: Path) -> None:
    hppc = run(folder / "hppc", "hppc", "--bench", PACK_BENCH, "--set", "rest=10 minutes")
    model, (own,), _ = fit([hppc], method="bulk-surface")
    error = abs(own.predicted_v / hppc.voltage_v - 1)
    by_set = [
        np.nanmean(error[level.pulses[0].rows.start : level.pulses[-1].rows.stop])
        for level in find_levels(hppc).levels
    ]
    print(f"bulk-surface, worst of {len(by_set)} pulse sets: {max(by_set):.3%}")
    drive = run(folder / "fuds", "fuds", "--bench", PACK_BENCH)
    predicted_v = predict(drive, model, model.soc_at(float(drive.cell_voltage_v[:20].mean())))
    print(f"  FUDS to empty: {np.nanmean(abs(predicted_v / drive.voltage_v - 1)):.3%}")
    print(f"  {worst_errors(model, load_model('bulk-surface-105ah'))}")


def simulated_cell(folder: Path) -> None:
    pulses = run(folder / "pulses", "pulse-relaxation", "--set", "pulses=3")
    model = fit([pulses], method="relaxation").model
    print(f"relaxation: {worst_errors(model, load_model('samsung-icr18650-22f'))}")


def measured(cells: Path) -> None:
    def panasonic(name: str) -> Log:
        return read_log(cells / "panasonic-18650pf" / f"{name}_25C.csv.gz")

    def rmse_mv(log: Log, model: CellModel) -> float:
        soc = 1 + np.cumsum(log.current_a * log.interval_s) / 3600 / model.capacity_ah
        error_v = (predict(log, model, 1.0) - log.voltage_v)[soc > LOWEST_SOC]
        return 1e3 * float(np.sqrt(np.nanmean(error_v**2)))

    hppc, leaf = panasonic("hppc"), read_log(cells / "leaf-cell" / "hppc_25C.csv.gz")
    drives = [panasonic("us06"), panasonic("hwfet")]
    print("RMSE in mV: Leaf HPPC, Panasonic HPPC, US06, HWFET")
    for method in ("bulk-surface", "relaxation", "whole-log"):
        model, (own,), _ = fit([hppc], 2.9, method=method)
        errors_mv = [1e3 * fit([leaf], method=method).per_log[0].rmse_v, 1e3 * own.rmse_v]
        errors_mv += [rmse_mv(log, model) for log in drives]
        print(f"  {method}: {', '.join(f'{error:.1f}' for error in errors_mv)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds cells/")
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as name:
        simulated_pack(Path(name))
        simulated_cell(Path(name))
    if data:
        measured(data / "cells")
