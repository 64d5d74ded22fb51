"""Predict drive cycles that the fit never saw: python -m benchmarks.voltage DATA

Exits with 1 if a group misses its target. docs/models.md has the method.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from statistics import mean

from benchmarks.measured import CELLS, DATA_HELP, Cell, Drive, counted_soc, rmse
from cellbench.models import CellModel, predict

TARGETS_MV = {"room": 12, "cold": 30, "lfp": 20}
LOWEST_SOC = 0.2


def errors_mv(data: Path, cell: Cell, model: CellModel) -> dict[Drive, float]:
    """Return the RMSE of each drive, predicted from its current and temperature."""
    found = {}
    for drive in cell.drives:
        log = cell.read(data, drive.name)
        error_v = predict(log, model, initial_soc=1) - log.voltage_v
        found[drive] = 1e3 * rmse(error_v, log, counted_soc(log, cell.capacity_ah) > LOWEST_SOC)
    return found


def group_means_mv(by_cell: Mapping[Cell, Mapping[Drive, float]]) -> dict[str, float]:
    rows = [row for errors in by_cell.values() for row in errors.items()]
    return {group: mean(mv for drive, mv in rows if drive.group == group) for group in TARGETS_MV}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=DATA_HELP)
    data = parser.parse_args().data
    by_cell = {cell: errors_mv(data, cell, cell.fit(data)) for cell in CELLS}
    for cell, errors in by_cell.items():
        for drive, error_mv in errors.items():
            print(f"{cell.folder:22}{drive.name:14}{error_mv:5.1f} mV")
    means_mv = group_means_mv(by_cell)
    for group, mean_mv in means_mv.items():
        print(f"{group}: {mean_mv:.1f} mV (target {TARGETS_MV[group]})")
    return int(any(means_mv[group] > target for group, target in TARGETS_MV.items()))


if __name__ == "__main__":
    sys.exit(main())
