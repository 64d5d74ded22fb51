"""The estimators beside filterpy's, on a simulated Samsung cell that is sampled each second.

Times are processor time. Ours and the peer take turns, and the best turn of each counts.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import cellbench
from benchmarks.speed import filterpy_filters
from benchmarks.speed.figure import Figure, at_least, duration
from cellbench.logs import Log, labels, write_columns

MODEL_NAME = "samsung-icr18650-22f"
MODEL = cellbench.load_model(MODEL_NAME)
FIRST_SOC, CYCLE_S, CELLS = 0.7, 4000, 96
FILE_ROWS, ARRAY_ROWS, PEER_ROWS = 2_000_000, 200_000, 4000
SETTLED_ROW, AGREED_SOC = 600, 0.001


def drive(rows: int) -> Log:
    """Random 5 s steps that discharge and then charge again, with 1 mV and 2 mA of noise."""
    rng = np.random.default_rng(0)
    half_a = np.repeat(rng.uniform(-2, 0.6, CYCLE_S // 10), 5) * MODEL.capacity_ah
    current_a = np.r_[0, np.resize(np.r_[half_a, -half_a], rows - 1)]
    log = Log(Path("drive"), np.arange(float(rows)), current_a, np.full(rows, np.nan))
    voltage_v = cellbench.predict(log, MODEL, initial_soc=FIRST_SOC)
    noisy_v, noisy_a = rng.normal([voltage_v, current_a], [[0.001], [0.002]]).round(4)
    return replace(log, voltage_v=noisy_v, current_a=noisy_a)


def as_pack(log: Log) -> Log:
    each_v = np.random.default_rng(1).normal(log.voltage_v, 0.001, (CELLS, len(log.time_s)))
    each_v[0] = log.voltage_v
    columns = {labels.cell_voltage(n + 1): volts for n, volts in enumerate(each_v)}
    return replace(log, voltage_v=each_v.sum(axis=0), series=CELLS, columns=columns)


def over_arrays(log: Log, name: str, label: str = labels.SOC):
    return cellbench.estimate(log, MODEL, estimator=name, initial_soc=FIRST_SOC)[label]


def samples_of(log: Log, rows: int) -> list[list[float]]:
    return np.column_stack([log.time_s, log.current_a, log.voltage_v])[:rows].tolist()


def live(samples: list[list[float]]) -> list[float]:
    estimator = cellbench.live_estimator(MODEL, estimator="ekf", initial_soc=FIRST_SOC)
    return [estimator.step(*sample).soc for sample in samples]


def from_file(path: Path, name: str) -> None:
    options = ["--model", MODEL_NAME, "--estimator", name, "--initial-soc", str(FIRST_SOC)]
    command = [sys.executable, "-m", "cellbench", "estimate", path, *options]
    subprocess.run([*command, "-o", path.with_stem(name)], check=True, stdout=subprocess.DEVNULL)


def processor_s() -> float:
    """Windows does not count child processes, so there the clock stands in."""
    if sys.platform == "win32":
        return time.perf_counter()
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def race(target, work, ours, steps, peer, turns=5):
    """Return the figure for `steps` of ours, and what each side last returned."""
    least_s, results = [np.inf, np.inf], [None, None]
    for _ in range(turns):
        for side, (action, count) in enumerate(((ours, steps), (peer, PEER_ROWS))):
            began_s = processor_s()
            results[side] = action()
            least_s[side] = min(least_s[side], (processor_s() - began_s) / count)
    ours_s, peer_s = least_s
    beside = f"filterpy's {peer.func.__name__.upper()}, {duration(peer_s)}"
    return at_least(target, work, duration(ours_s), beside, peer_s / ours_s), *results


def agreed(figure: Figure, ours, theirs, within_soc: float = AGREED_SOC) -> Figure:
    """Ours linearise again while they are far off, so the two may differ at first."""
    apart = abs(np.asarray(ours)[:PEER_ROWS] - theirs)[SETTLED_ROW:].max()
    if not apart < within_soc:
        raise RuntimeError(f"{figure.work}: filterpy's SoC differs from ours by {apart:.2g}")
    return figure


def figures() -> list[Figure]:
    log = drive(ARRAY_ROWS)
    pack, samples = as_pack(drive(ARRAY_ROWS // 20)), samples_of(log, 10 * PEER_ROWS)

    def peer(method, of: Log):
        return partial(method, MODEL, 1.0, FIRST_SOC, [s[1:] for s in samples_of(of, PEER_ROWS)])

    def on_log(method, of, target, work, ours, steps):
        return agreed(*race(target, work, ours, steps, peer(method, of)))

    ekf, ukf = filterpy_filters.ekf, filterpy_filters.ukf
    first_cell = partial(over_arrays, pack, "ekf", labels.cell_soc(1))
    found = [
        on_log(ekf, log, 30, "`ekf` over arrays", partial(over_arrays, log, "ekf"), ARRAY_ROWS),
        on_log(ekf, log, 3, "One live `ekf` step", partial(live, samples), len(samples)),
        on_log(
            ekf,
            replace(pack, voltage_v=pack.columns[labels.cell_voltage(1)]),
            30,
            f"`ekf` on a {CELLS}-cell pack, per cell",
            first_cell,
            CELLS * len(pack.time_s),
        ),
        on_log(ukf, log, 50, "`ukf` over arrays", partial(over_arrays, log, "ukf"), ARRAY_ROWS),
    ]
    log = drive(FILE_ROWS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "drive.csv")
        measured = {labels.CURRENT: log.current_a, labels.VOLTAGE: log.voltage_v}
        write_columns(path, {labels.TIME: log.time_s} | measured)
        # `default` is another filter, and is held only to the same answer within a point.
        for name, within_soc in (("ekf", AGREED_SOC), ("default", 0.01)):
            cellbench.live_estimator(MODEL, estimator=name)  # compiles
            work = f"`estimate` with `{name}`, file to file, per row of {FILE_ROWS:,}"
            ours = partial(from_file, path, name)
            figure, _, theirs = race(8, work, ours, FILE_ROWS, peer(ekf, log), turns=3)
            written = pl.read_csv(path.with_stem(name), n_rows=PEER_ROWS)[labels.SOC]
            found.append(agreed(figure, written, theirs, within_soc))
    return found
