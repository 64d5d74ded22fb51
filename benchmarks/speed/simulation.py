"""`cellbench run` on the simulated cell: its pace, and whether its memory grows."""

import json
import tempfile
from pathlib import Path

from benchmarks.speed.commands import Cost, cost
from benchmarks.speed.figure import Figure, at_least, at_most, duration

_WARM_UP = "steps: [Rest for 1 second]"
_SAMPLES_PER_S = 10


def simulated_run(profile: str | Path, folder: Path) -> tuple[Cost, float]:
    """Return the cost, and the test's length in seconds."""
    (folder / "warm-up.yaml").write_text(_WARM_UP)
    cost("run", folder / "warm-up.yaml", "--out", folder / "warm-up")  # compiles the estimator
    spent = cost("run", profile, "--out", folder / "run", look_every_s=0.2)
    test_s = json.loads((folder / "run" / "run.json").read_text())["outcome"]["duration_s"]
    with (folder / "run" / "data.bdf.csv").open("rb") as record:
        rows = sum(1 for _ in record)
    if rows < 0.999 * _SAMPLES_PER_S * test_s:
        raise RuntimeError(f"only {rows} rows were recorded in {test_s} s")
    return spent, test_s


def memory_growth(work: str, spent: Cost) -> Figure:
    early_mb, late_mb = spent.resident_in_tenth(2), spent.resident_in_tenth(10)
    early = f"Its second tenth, {early_mb:.1f} MB"
    work = f"Memory in the last tenth of {work}"
    return at_most(1.02, work, f"{late_mb:.1f} MB", early, late_mb / early_mb)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        spent, test_s = simulated_run("hppc", Path(folder))
    work, real = "`run hppc`, simulated, with the BMS at 10 Hz", f"Real time, {test_s / 3600:.1f} h"
    return [
        at_least(500, work, duration(spent.wall_s), real, test_s / spent.wall_s),
        memory_growth("that run", spent),
    ]
