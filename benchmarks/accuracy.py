"""Measure `fit`, `predict` and the estimators on measured cells; docs/models.md has the method.

Usage: python benchmarks/accuracy.py DATA_FOLDER [--estimator NAME]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellbench.estimators import estimate, estimator_names
from cellbench.logs import Floats, Log, read_log
from cellbench.models import CellModel, fit, predict

SETTLING_S = 150
LOWEST_SOC_FOR_VOLTAGE = 0.2


class Cell(NamedTuple):
    folder: str
    capacity_ah: float
    fitted_to: tuple[str, ...]
    tried_on: tuple[str, ...]


class Handicap(NamedTuple):
    opens_at_soc: float = 1.0
    told_soc: float | None = None
    offset_c: float = 0.0


class Result(NamedTuple):
    log: str
    voltage_rmse_mv: float
    soc_rmse_points: list[float]  # one for each handicap


PANASONIC = Cell("panasonic-18650pf", 2.9, ("hppc_25C",), ("us06_25C", "hwfet_25C", "cycle1_25C"))
SAMSUNG = Cell("samsung-inr18650-20r", 2.0, ("dst_25C",), ("fuds_25C",))
A123 = Cell("a123-26650", 2.58, ("dyn50_25C",), ("udds_25C",))

HANDICAPS = {
    "Told 50 %": Handicap(told_soc=0.5),
    "Opens at 60 %": Handicap(opens_at_soc=0.6),
    "Offset -C/40": Handicap(offset_c=-0.025),
    "Opens at 80 %, +C/40": Handicap(opens_at_soc=0.8, offset_c=0.025),
}


def measure(data: Path, cell: Cell, estimator: str = "default") -> Iterator[Result]:
    def read(name: str) -> Log:
        return read_log(data / "cells" / cell.folder / f"{name}.csv.gz")

    model = fit([read(name) for name in cell.fitted_to], cell.capacity_ah).model
    for name in cell.tried_on:
        yield judge(name, read(name), model, estimator)


def judge(name: str, log: Log, model: CellModel, estimator: str) -> Result:
    counted = 1 + np.cumsum(log.current_a * log.interval_s) / (3600 * model.capacity_ah)
    error_v = predict(log, model, initial_soc=1) - log.voltage_v
    voltage_mv = 1e3 * _rmse(error_v, log, counted > LOWEST_SOC_FOR_VOLTAGE)
    points = []
    for opens_at_soc, told_soc, offset_c in HANDICAPS.values():
        rows = slice(np.flatnonzero(counted <= opens_at_soc)[0], None)
        current_a = log.current_a[rows] + offset_c * model.capacity_ah
        given = Log(log.source, log.time_s[rows], current_a, log.voltage_v[rows])
        error = estimate(given, model, estimator, told_soc).soc - counted[rows]
        points.append(100 * _rmse(error, given, given.time_s > given.time_s[0] + SETTLING_S))
    return Result(name, voltage_mv, points)


def _rmse(error: Floats, log: Log, counts: np.ndarray) -> float:
    seconds = np.minimum(log.interval_s, 1) * counts
    return float(np.sqrt(seconds @ error**2 / seconds.sum()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder holding cells/CELL/LOG.csv.gz")
    parser.add_argument("--estimator", default="default", choices=estimator_names())
    arguments = parser.parse_args()
    print("| Cell | Log | Voltage, mV |", " | ".join(HANDICAPS), "|")
    print("|---" * (3 + len(HANDICAPS)) + "|")
    for cell in (PANASONIC, SAMSUNG, A123):
        results = list(measure(arguments.data, cell, arguments.estimator))
        for name, voltage_mv, points in results:
            figures = " | ".join(f"{x:.2f}" for x in points)
            print(f"| {cell.folder} | {name} | {voltage_mv:.1f} | {figures} |")
        mean_mv = np.mean([result.voltage_rmse_mv for result in results])
        mean_points = np.mean([result.soc_rmse_points for result in results])
        print(f"| {cell.folder} | mean | {mean_mv:.1f} | {mean_points:.2f} over all four | | | |")


if __name__ == "__main__":
    main()
