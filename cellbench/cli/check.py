"""`cellbench check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.log_options import check_initial_soc
from cellbench.cli.run import BenchOption, ProfileArgument, SetOption, read_profile

if TYPE_CHECKING:
    from cellbench.profiles import Plan


def check(
    profile: ProfileArgument,
    bench: BenchOption = None,
    settings: SetOption = None,
    initial_soc: Annotated[
        float, typer.Option(metavar="Z", help="The SoC that the forecast starts from, 0 to 1.")
    ] = 1.0,
) -> None:
    """Check that a profile can run on a bench, and say what to expect. Touches no hardware.

    Example: cellbench check my-profile.yaml --bench bench.yaml
    """
    from cellbench.bench.planning import bench_warnings, heading, plan_on
    from cellbench.cli.display import printable
    from cellbench.wiring import check_addresses, open_bench

    steps, setup = read_profile(profile, settings), open_bench(bench)
    check_initial_soc(initial_soc)
    check_addresses(setup)
    plan = plan_on(setup, steps)
    lines = [heading(setup, steps), *_indented(plan.outline())]
    if steps.parameters:
        lines += ["Parameters:", *_indented([f"{p.name} = {p.value}" for p in steps.parameters])]
    if plan.expectations:
        lines += ["Expectations:", *_indented([each.text for each in plan.expectations])]
    lines += _forecast(plan, initial_soc)
    lines += [f"Warning: {warning}" for warning in (*bench_warnings(setup), *plan.warnings)]
    print("\n".join(map(printable, [*lines, "It can run."])))


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _forecast(plan: "Plan", initial_soc: float) -> list[str]:
    from cellbench.cli.display import duration

    outlook, envelope = plan.outlook(initial_soc), plan.envelope
    low_v, high_v, series = outlook.lowest_cell_v, outlook.highest_cell_v, envelope.series
    per_cell = f" ({low_v:.2f} to {high_v:.2f} V per cell)" if series > 1 else ""
    doubt = "; some ends depend on what is measured" if outlook.is_open else ""
    low_soc, high_soc = (round(100 * soc) for soc in (outlook.lowest_soc, outlook.highest_soc))
    facts = {
        "Duration": f"about {duration(outlook.duration_s)}{doubt}",
        "Charge": f"{outlook.charged_ah:.4g} Ah in, {outlook.discharged_ah:.4g} Ah out",
        "Current": f"up to {plan.peak_charge_a:.4g} A in, {plan.peak_discharge_a:.4g} A out",
        "Voltage": f"{low_v * series:.2f} to {high_v * series:.2f} V{per_cell}",
        "SoC": f"{low_soc} to {high_soc} %",
    }
    if soaks_c := [step.soak.temperature_c for step in plan.root.steps() if step.soak]:
        facts["Chamber"] = (
            " to ".join(dict.fromkeys(f"{f(soaks_c):g}" for f in (min, max))) + " degC"
        )
    basis = "the cell's model" if envelope.ocv_curve else "a typical lithium-ion cell"
    lines = [f"Expected from {100 * initial_soc:g} % SoC, by {basis}:"]
    lines += _indented([f"{name:<9} {fact}" for name, fact in facts.items()])
    if outlook.trips:
        lines.append(
            f"Warning: from that SoC, '{outlook.trips}' is expected to trip a voltage limit."
        )
    return lines
