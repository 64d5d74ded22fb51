"""Each cell of a simulated, unbalanced pack of 96 against its truth, and what that costs.

python benchmarks/pack.py [ESTIMATOR]
"""

import json
import sys
import time
from dataclasses import replace

import numpy as np

from cellbench.estimators import make_estimator
from cellbench.models import load_model
from cellbench.models.cell import PackCell
from cellbench.simulators.battery import Battery
from cellbench.simulators.settings import SimulationSettings

CELLS, SECONDS, SETTLED_S = 96, 3000, 150


def drive(model, rng):
    """Return the samples, and at each the cells' true SoCs."""
    battery = Battery(model, CELLS, SimulationSettings(initial_soc=0.9), rng)
    samples, socs = [], []
    for second, rate_c in enumerate(np.repeat(rng.uniform(-2, 0.6, SECONDS // 5), 5)):
        battery.current_a = rate_c * model.capacity_ah
        battery.step(1.0)
        each_v = battery.cell_voltages_v + rng.normal(0, 1e-3, CELLS)
        current_a = battery.current_a + rng.normal(1e-3, 1e-3) * model.capacity_ah
        samples.append((second, current_a, each_v.mean(), battery.temperature_c, each_v.tolist()))
        socs.append([cell.soc for cell in battery.cells])
    return samples, np.array(socs)


def cost_ms(action, times=50):
    began_s = time.process_time()
    for _ in range(times):
        action()
    return 1e3 * (time.process_time() - began_s) / times


def points(errors):
    return f"RMSE {100 * np.sqrt(np.mean(errors**2)):.2f}, largest {100 * abs(errors).max():.2f}"


def main(name="default"):
    rng = np.random.default_rng(0)
    draws = rng.normal(1, (0.03, 0.1, 0.02), (CELLS, 3))
    plain = load_model("panasonic-18650pf")
    own = replace(plain, cells=tuple(PackCell(*row) for row in draws.tolist()))
    samples, socs = drive(own, rng)
    socs, sizes = socs[SETTLED_S:], draws[:, 0]
    left, room = socs * sizes, (1 - socs) * sizes
    usable = left.min(axis=1) / (left.min(axis=1) + room.min(axis=1))
    for title, model in (("the pack's own model", own), ("one model for all cells", plain)):
        estimator = make_estimator(name, model, cells=CELLS)
        began_s = time.process_time()
        found = [(estimator.step(*sample), estimator.pack())[1] for sample in samples]
        step_ms = 1e3 * (time.process_time() - began_s) / SECONDS
        found = np.array(found)[SETTLED_S:]
        named = left[np.arange(len(left)), found[:, 1].astype(int) - 1]
        print(f"{name}, with {title}, in points:")
        print(f"  cells: {points(found[:, 3:] - socs)}; usable: {points(found[:, 0] - usable)}")
        excess = 100 * (named - left.min(axis=1)).max()
        print(f"  the cell said to empty first held at most {excess:.2f} more than the true one")
    print(f"A sample: {step_ms:.3f} ms")
    for title, is_brief in (("A checkpoint", True), ("The whole state", False)):
        size_kb = len(json.dumps(estimator.state(is_brief))) / 1e3
        took_ms = cost_ms(lambda is_brief=is_brief: estimator.state(is_brief))
        print(f"{title}: {took_ms:.2f} ms, {size_kb:.0f} kB")


if __name__ == "__main__":
    main(*sys.argv[1:])
