"""Right and wrong pairings of measured logs and models. docs/estimators.md has the method."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellbench.estimators import make_estimator
from cellbench.logs import Log, read_log
from cellbench.models import CellModel

# By cell: its logs, and those that its model is fitted to where rigs.measured does not say.
LOGS = {
    "panasonic-18650pf": ("cells/panasonic-18650pf/*.gz", "aged/panasonic*.gz"),
    "samsung-inr18650-20r": ("cells/samsung-inr18650-20r/*.gz",),
    "a123-26650": ("cells/a123-26650/*.gz",),
    "cs2-35": ("aged/cs2-35*.gz",),
    "leaf": ("cells/leaf-cell/*.gz",),
}
FITTED_TO = {"cs2-35": "aged/cs2-35_new*.gz", "leaf": "cells/leaf-cell/*.gz"}


def logs_of(data: Path, *patterns: str) -> list[Log]:
    return [read_log(path) for pattern in patterns for path in sorted(data.glob(pattern))]


def warned_after(log: Log, model: CellModel, capacity_ah: float) -> float | None:
    """Return the SoC that the log has spanned by the warning, or None without one."""
    if (misfit := make_estimator("coulomb", model).replay(log).misfit) is None:
        return None
    charge_ah = np.cumsum(log.current_a * log.interval_s)[log.time_s <= misfit.time_s] / 3600
    return float(np.ptp(charge_ah)) / capacity_ah


def made_harder(log: Log, capacity_ah: float) -> Iterator[Log]:
    """Opened at five places, with three offsets of the current, and with no temperature too."""
    for share in (0, 0.2, 0.4, 0.6, 0.8):
        rows = slice(int(share * len(log.time_s)), None)
        for offset_c in (0, 1 / 40, -1 / 40):
            current_a = log.current_a[rows] + offset_c * capacity_ah
            part = Log(log.source, log.time_s[rows], current_a, log.cell_voltage_v[rows])
            yield part
            if log.temperature_c is not None:
                yield replace(part, temperature_c=log.temperature_c[rows])


def mistaken(log: Log, model: CellModel) -> dict[str, tuple[Log, CellModel]]:
    sizes = {"x2": 2, "x4": 4, "/2": 1 / 2, "/4": 1 / 4}
    wrong = {f"capacity {k}": (log, model.scaled(model.capacity_ah * x)) for k, x in sizes.items()}
    for told, true in ((3, 4), (5, 4), (11, 12), (13, 12)):
        pack = replace(log, voltage_v=true * log.cell_voltage_v, series=told)
        wrong[f"{told} in series for {true}"] = (pack, model)
    return wrong
