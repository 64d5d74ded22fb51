"""Print the table of docs/speed.md: python tasks.py benchmark [GROUP ...]

Exits with 1 if a figure misses its target.
"""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.speed import figures_of
from benchmarks.speed.figure import Figure, three_digits

USUAL = ("estimators", "prediction", "pulse_fit", "simulation", "lateness", "start_up", "scaling")
GROUPS = (*USUAL, "week")
ENVIRONMENT = {"PYBAMM_DISABLE_TELEMETRY": "true", "OPENBLAS_NUM_THREADS": "1"}


def row(figure: Figure) -> str:
    target = figure.target if figure.is_met else f"{figure.target}: **missed**"
    cells = (figure.work, figure.ours, figure.peer, three_digits(figure.ratio), target)
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python tasks.py benchmark", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    groups = parser.parse_args().groups or USUAL
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no group is named {min(unknown)}; there are {', '.join(GROUPS)}")
    os.environ |= ENVIRONMENT
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print("| Work | cellbench | Beside | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    are_met = []
    for group in groups:
        # A process for each, so that one group's imports and garbage do not slow the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            for figure in process.submit(figures_of, group).result():
                print(row(figure), flush=True)
                are_met.append(figure.is_met)
    return int(not all(are_met))


if __name__ == "__main__":
    sys.exit(main())
