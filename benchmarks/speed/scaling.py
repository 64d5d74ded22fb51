"""Commands on a made-up HPPC log, and on ten such tests in one log."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.commands import cost
from benchmarks.speed.figure import Figure, at_most, duration
from cellbench import load_model
from cellbench.logs import labels, write_columns
from cellbench.models.prediction import simulate

_MODEL = "samsung-icr18650-22f"
_ROWS_PER_S = 10
# Each step is amperes and seconds. The charge puts back what the nine levels take.
_LEVEL = [(-2.2, 355), (0, 3600), (-4.4, 10), (0, 40), (3.3, 10)]
_TEST = [(0, 3600), *_LEVEL * 9, (0, 1800), (1.1, 6480)]
_COMMANDS = {
    "fit": ("--capacity=2.2", "model.json"),
    "estimate": (f"--model={_MODEL}", "soc.csv"),
    "convert": ("converted.bdf.csv",),
    "report": ("report.html",),
}


def _write_log(path: Path, tests: int) -> int:
    amperes, seconds = zip(*_TEST * tests, strict=True)
    current_a = np.repeat(amperes, _ROWS_PER_S * np.array(seconds))
    rows = len(current_a)
    voltage_v = simulate(load_model(_MODEL), np.full(rows, 1 / _ROWS_PER_S), current_a, None, 1.0)
    noise = np.random.default_rng(0).normal(0, 1e-3, (2, rows))
    columns = {
        labels.TIME: np.arange(rows) / _ROWS_PER_S,
        labels.VOLTAGE: (voltage_v + noise[0]).round(4),
        labels.CURRENT: (current_a + noise[1]).round(4),
    }
    write_columns(path, columns)
    return rows


def _figures(folder: Path) -> Iterator[Figure]:
    logs = folder / "usual.csv", folder / "long.csv"
    usual_rows, long_rows = _write_log(logs[0], 1), _write_log(logs[1], 10)
    for name, (*options, output) in _COMMANDS.items():
        # The first run compiles.
        _, usual, long = (
            cost(name, log, *options, "-o", folder / output) for log in (logs[0], *logs)
        )
        work, peer = f"`{name}` on {long_rows:,} rows", f"On {usual_rows:,}"
        times = duration(long.wall_s), f"{peer}, {duration(usual.wall_s)}"
        yield at_most(10, work, *times, long.wall_s / usual.wall_s)
        sizes = f"{long.peak_mb:,.0f} MB", f"{peer}, {usual.peak_mb:,.0f} MB"
        yield at_most(10, "Its peak memory", *sizes, long.peak_mb / usual.peak_mb)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return list(_figures(Path(folder)))
