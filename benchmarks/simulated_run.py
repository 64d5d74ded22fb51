"""Time `cellbench run hppc` and `cellbench demo`, and fit the run. For Linux and macOS.

python benchmarks/simulated_run.py
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cellbench.models import load_model


def timed_s(*arguments):
    start_s = time.perf_counter()
    command = [sys.executable, "-m", "cellbench", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start_s


def resistances_ohm(model, soc):
    circuit = model.circuit(soc, 25.0, 0.0)
    return [circuit.r0_ohm, *(r_ohm for r_ohm, _ in circuit.pairs)]


def main(folder):
    wall_s = timed_s("run", "hppc", "--out", folder / "hppc")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    test_s = json.loads((folder / "hppc" / "run.json").read_text())["outcome"]["duration_s"]
    print(f"run hppc: {test_s / 3600:.1f} h in {wall_s:.0f} s")
    print(f"  {test_s / wall_s:.0f} times real time, {peak_mb:.0f} MB")

    fit_s = timed_s("fit", folder / "hppc", "-o", folder / "model.json")
    fitted, true = load_model(folder / "model.json"), load_model("samsung-icr18650-22f")
    worst = max(
        abs(found / wanted - 1)
        for soc in (level / 10 for level in range(1, 10))
        for found, wanted in zip(
            resistances_ohm(fitted, soc), resistances_ohm(true, soc), strict=True
        )
    )
    print(f"fit: {fit_s:.0f} s; R0, R1 and R2 within {worst:.1%} from 10 to 90 % SoC")
    print(f"demo: {timed_s('demo', '--out', folder / 'demo'):.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
