"""Whether a profile can run on a bench, as far as the files can tell."""

import math

from cellbench.bench.config import Bench
from cellbench.drivers.table import Rating
from cellbench.profiles import Envelope, Plan, Profile, make_plan


def plan_on(bench: Bench, profile: Profile, ratings: dict[str, Rating] | None = None) -> Plan:
    """Raise InputError unless the bench can run the profile and watch each of its limits."""
    plan = make_plan(profile, _envelope(bench, ratings or {}))
    if not (bench.signal_map or bench.tables):
        remedy = "Add a 'bms', or a 'load', 'supply' or 'source'."
        raise bench.document.error((), "nothing on this bench measures the battery", remedy)
    _refuse_unmeasured_limits(bench, charges=plan.peak_charge_a > 0)
    return plan


def bench_warnings(bench: Bench) -> list[str]:
    """What the operator should know before leaving this bench alone."""
    warnings = []
    if not (bench.signal_map and bench.signal_map.temperature_count):
        warnings.append("nothing measures the battery's temperature")
    if bench.settings.battery.series > 1 and not (bench.signal_map and bench.signal_map.cell_count):
        warnings.append("nothing measures single cells; the voltage limits apply to their mean")
    return warnings


def _envelope(bench: Bench, ratings: dict[str, Rating]) -> Envelope:
    battery, limits, roles = bench.settings.battery, bench.limits, bench.tables.keys()

    def most_a(role: str) -> float:
        rating = ratings.get(role) or ratings.get("source")
        if rating is None:
            return math.inf
        return min(rating.current_a, rating.power_w / (battery.series * bench.full_v))

    return Envelope(
        capacity_ah=battery.capacity_ah,
        series=battery.series,
        full_v=bench.full_v,
        empty_v=bench.empty_v,
        cell_min_v=limits.cell_min_v,
        cell_max_v=limits.cell_max_v,
        charge_max_a=limits.charge_max_a,
        discharge_max_a=limits.discharge_max_a,
        can_charge=bool(roles & {"supply", "source"}),
        can_discharge=bool(roles & {"load", "source"}),
        holds_charge_v=True,
        holds_discharge_v="source" in roles,
        charge_rating_a=most_a("supply"),
        discharge_rating_a=most_a("load"),
    )


def _refuse_unmeasured_limits(bench: Bench, charges: bool) -> None:
    limits, signal_map = bench.limits, bench.signal_map
    unmeasured = []
    if bench.settings.battery.series > 1 and not (signal_map and signal_map.cell_count):
        unmeasured += ["cell_min_v", "cell_max_v"]
    if not (signal_map and signal_map.temperature_count):
        unmeasured += sorted({"temperature_max_c", "temperature_min_c"} & limits.model_fields_set)
        unmeasured += ["charge_temperature_min_c"] if charges else []
    if unwaived := [name for name in unmeasured if name not in limits.waive]:
        raise bench.document.error(
            ("limits", unwaived[0]),
            f"nothing on this bench measures what {', '.join(unwaived)} would limit",
            "Map the signals under 'bms', or accept the risk by adding "
            f"'waive: [{', '.join(unmeasured)}]' to 'limits'.",
        )
