"""`cellbench run` and `cellbench check`."""

import contextlib
import os
import re
import signal
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cellbench.bench.outcome import Outcome

ProfileArgument = Annotated[
    str, typer.Argument(metavar="PROFILE", help="A profile file, or a built-in name such as hppc.")
]
BenchOption = Annotated[
    Path | None,
    typer.Option("--bench", metavar="BENCH", help="A bench file. Default: a simulated cell."),
]


def run(
    profile: ProfileArgument,
    bench: BenchOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: new, in runs/.")
    ] = None,
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A live estimator; repeat for several.")
    ] = None,
    initial_soc: Annotated[
        float | None,
        typer.Option(metavar="Z", help="Where the estimators start, 0 to 1. Default: by voltage."),
    ] = None,
) -> None:
    """Run a profile on a bench, and record it.

    Example: cellbench run hppc --bench bench.yaml --out runs/cell-7
    """
    from cellbench.bench.run import Run
    from cellbench.cli.display import Display
    from cellbench.profiles import load_profile
    from cellbench.wiring import execute, open_bench

    steps = load_profile(profile)
    folder = out or new_folder(steps.name)
    with Display() as display:
        test = Run(open_bench(bench), steps, folder, estimator or (), initial_soc, [display])
        outcome = execute(test)
    finish(outcome)


def check(profile: ProfileArgument, bench: BenchOption = None) -> None:
    """Check that a profile can run on a bench. Touches no hardware.

    Example: cellbench check my-profile.yaml --bench bench.yaml
    """
    from cellbench.bench.planning import bench_warnings, plan_on
    from cellbench.cli.display import duration, printable
    from cellbench.profiles import load_profile
    from cellbench.wiring import check_addresses, open_bench

    steps, setup = load_profile(profile), open_bench(bench)
    check_addresses(setup)
    plan = plan_on(setup, steps)
    lines = [f"{steps.name} on {setup.settings.name}", *(f"  {line}" for line in plan.outline())]
    lines += [f"Warning: {warning}" for warning in (*bench_warnings(setup), *plan.warnings)]
    lines.append(
        f"It can run: about {duration(plan.expected_s(1.0))} from full, charging at up to "
        f"{plan.peak_charge_a:.3g} A and discharging at up to {plan.peak_discharge_a:.3g} A."
    )
    print("\n".join(map(printable, lines)))


def new_folder(name: str) -> Path:
    """Name a folder under runs/ that does not exist yet."""
    words = re.findall("[a-z0-9]+", name.lower()[:40])
    stem = "-".join([f"{datetime.now():%Y%m%d-%H%M%S}", *words])
    folder, number = Path("runs", stem), 1
    while folder.exists():
        number += 1
        folder = Path("runs", f"{stem}-{number}")
    return folder


def summary(outcome: "Outcome") -> str:
    from cellbench.cli.display import duration, printable

    heading = {"done": "Done", "tripped": "TRIPPED", "stopped": "Stopped"}[outcome.status]
    reason = printable(outcome.reason).removeprefix("stopped ").rstrip(".")
    lines = [f"{heading} after {duration(outcome.duration_s)}: {reason}."]
    if unknown := [role for role, state in outcome.outputs.items() if state == "unknown"]:
        roles = " and the ".join(unknown)
        lines.append(
            f"DANGER: the state of the {roles} is unknown. Disconnect the battery by hand."
        )
    elif outcome.outputs:
        lines.append("Every output was read back as off.")
    if outcome.folder:
        lines.append(f"Record: {outcome.folder}")
    return "\n".join(lines)


def finish(outcome: "Outcome") -> None:
    """Say how it ended, and exit with its code even if the terminal has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not change the code
    with contextlib.suppress(OSError):
        print(summary(outcome), file=sys.stderr if outcome.exit_code else sys.stdout, flush=True)
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    raise typer.Exit(outcome.exit_code)
