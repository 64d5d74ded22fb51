"""What to expect of a profile on a bench, in words."""

from typing import NamedTuple

from cellbench.bench.config import Bench
from cellbench.bench.preflight import bench_warnings, heading, plan_on
from cellbench.profiles import Plan, Profile
from cellbench.profiles.forecast import Outlook
from cellbench.wording import clock_time


class Preview(NamedTuple):
    lines: list[str]
    duration_s: float
    warnings: list[str]  # they stand in the lines too


def preview(bench: Bench, profile: Profile, initial_soc: float = 1.0) -> Preview:
    """Raise InputError unless it can run."""
    plan = plan_on(bench, profile)
    outlook = plan.outlook(initial_soc)
    lines = [heading(bench, profile), *_indented(plan.outline())]
    if profile.parameters:
        values = [f"{each.name} = {each.value}" for each in profile.parameters]
        lines += ["Parameters:", *_indented(values)]
    if plan.expectations:
        lines += ["Expectations:", *_indented([each.text for each in plan.expectations])]
    lines += _forecast(plan, outlook, initial_soc)
    warnings = [*bench_warnings(bench), *plan.warnings]
    if plan.peak_charge_a and not plan.capabilities.measures_temperature:
        warnings.append(
            "this profile charges with no temperature measurement, so a hot cell would go "
            "unnoticed: add a thermocouple under 'sensors'"
        )
    if outlook.trips:
        warnings.insert(0, f"from that SoC, '{outlook.trips}' is expected to trip a voltage limit.")
    lines += [f"Warning: {warning}" for warning in warnings]
    return Preview([*lines, "It can run."], outlook.duration_s, warnings)


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _forecast(plan: Plan, outlook: Outlook, initial_soc: float) -> list[str]:
    capabilities = plan.capabilities
    low_v, high_v, series = outlook.lowest_cell_v, outlook.highest_cell_v, capabilities.series
    per_cell = f" ({low_v:.2f} to {high_v:.2f} V per cell)" if series > 1 else ""
    caveat = "; some ends depend on what is measured" if outlook.is_open else ""
    caveat += "; and it waits for an operator" if outlook.has_prompts else ""
    low_soc, high_soc = (round(100 * soc) for soc in (outlook.lowest_soc, outlook.highest_soc))
    facts = {
        "Duration": f"about {clock_time(outlook.duration_s)}{caveat}",
        "Charge": f"{outlook.charged_ah:.4g} Ah in, {outlook.discharged_ah:.4g} Ah out",
        "Current": f"up to {plan.peak_charge_a:.4g} A in, {plan.peak_discharge_a:.4g} A out",
        "Voltage": f"{low_v * series:.2f} to {high_v * series:.2f} V{per_cell}",
        "SoC": f"{low_soc} to {high_soc} %",
    }
    if soaks_c := plan.soaks_c:
        facts["Chamber"] = (
            " to ".join(dict.fromkeys(f"{f(soaks_c):g}" for f in (min, max))) + " degC"
        )
    basis = "the cell's model" if capabilities.ocv_curve else "a typical lithium-ion cell"
    rows = [f"{name:<9} {fact}" for name, fact in facts.items()]
    return [f"Expected from {100 * initial_soc:g} % SoC, by {basis}:", *_indented(rows)]
