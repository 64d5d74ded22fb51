"""Whether a profile can run on a bench, as far as the files can tell."""

import math
from dataclasses import replace

from cellbench.bench.config import Bench
from cellbench.bench.io.bus_checks import bus_warnings
from cellbench.codes import Code
from cellbench.drivers.ratings import greatest_rating
from cellbench.drivers.table import Rating
from cellbench.errors import InputError
from cellbench.models import CellModel
from cellbench.profiles import BenchCapabilities, Plan, Profile, make_plan
from cellbench.sample import Quantity

_USUAL_HEADROOM_V = 0.15
_DELAY_S = 0.5  # from a command to a measurement that shows it
_FILTER_LAG = 3  # time constants
# How long the whole capacity may take at the current limit before it looks like mAh.
_ODD_HOURS, _ODD_HOURS_IF_LARGE, _LARGE_AH = 200, 20, 500


def plan_on(bench: Bench, profile: Profile, ratings: dict[str, Rating] | None = None) -> Plan:
    """Raise InputError unless the bench can run the profile and watch each of its limits."""
    capabilities = _capabilities(bench, ratings or {})
    if profile.is_self_test and not capabilities.measures_temperature:
        is_waived = "charge_temperature_min_c" in bench.limits.waive
        capabilities = replace(capabilities, may_charge=is_waived)
    try:
        plan = make_plan(profile, capabilities)
    except InputError as error:
        if error.code == Code.PROFILE_REFUSED and (question := _capacity_question(bench)):
            error.remedy += f" Also, {question}"
        raise
    if not bench.channels.measures(Quantity.VOLTAGE):
        remedy = "Add a 'bms', or a 'load', 'supply' or 'source'."
        raise bench.document.error(
            (), "nothing on this bench measures the battery", remedy, code=Code.NOT_MEASURED
        )
    outgoing = bench.signal_map.outgoing if bench.signal_map else []
    if not bench.tables and any(each.needs_instrument for each in outgoing):
        cause = "a frame is to carry an instrument's reading, and there is no instrument"
        raise bench.document.error(
            ("bms", "send"), cause, "Add one, or remove that signal.", code=Code.NOT_MEASURED
        )
    refuse_unmeasured_limits(bench, charges=plan.peak_charge_a > 0)
    return plan


def with_lag(plan: Plan, interval_s: float, filter_s: float) -> Plan:
    """Let the sequencer wait for a slow or filtered reading to show a change."""
    settling_s = max(plan.capabilities.settling_s, interval_s + _DELAY_S)
    lag = replace(plan.capabilities, settling_s=settling_s, filter_lag_s=_FILTER_LAG * filter_s)
    return replace(plan, capabilities=lag)


def heading(bench: Bench, profile: Profile) -> str:
    voltages = f"full is {bench.full_v:g} V and empty {bench.empty_v:g} V per cell"
    return f"{profile.name} on {bench.settings.name} ({voltages})"


def bench_warnings(bench: Bench) -> list[str]:
    """What the operator should know before leaving this bench alone."""
    warnings = [question] if (question := _capacity_question(bench)) else []
    warnings += [
        f"{file} has the commands of '{driver}' in version 0.1.0, which have since been corrected. "
        f"The corrected ones are used: set 'driver: {driver}', or copy that table again"
        for file, driver in bench.upgraded_tables
    ]
    battery, model = bench.settings.battery, bench.model
    if not (model or (battery.full_v and battery.empty_v)):
        warnings.append(
            f"with no model, the limits decide that full is {bench.full_v:g} V and empty "
            f"{bench.empty_v:g} V; set battery.full_v and battery.empty_v to the cell's own"
        )
    if model and bench.limits.cell_max_v > model.full_v + _USUAL_HEADROOM_V:
        warnings.append(
            f"cell_max_v, {bench.limits.cell_max_v:g} V, is far above the {model.full_v:g} V "
            "at which the model is full"
        )
    if not bench.channels.measures(Quantity.TEMPERATURE):
        warnings.append("nothing measures the battery's temperature")
    if bench.settings.battery.series > 1 and not bench.channels.measures(Quantity.CELL_VOLTAGE):
        warnings.append("nothing measures single cells; the voltage limits apply to their mean")
    source = bench.settings.source
    subtracts_leads = source and source.unsensed_drop_v(1.0) and not bench.channels.has_bms
    if subtracts_leads and not bench.tables["source"].local_sense:
        warnings.append(
            "the leads' drop is subtracted from the source's voltage. If it has sense leads, which "
            "it would use unasked, set remote_sense: true, or the battery can pass its limits"
        )
    shunts = [each for each in bench.channels.named if each.measures == Quantity.CURRENT]
    if bench.limits.rest_current_max_a and not (bench.channels.has_bms or shunts):
        warnings.append("nothing measures the current in a rest, so rest_current_max_a cannot trip")
    return [*bench.document.warnings, *warnings, *bus_warnings(bench)]


def _capacity_question(bench: Bench) -> str | None:
    capacity_ah, limits = bench.settings.battery.capacity_ah, bench.limits
    most_a = max(limits.charge_max_a, limits.discharge_max_a)
    hours = capacity_ah / most_a if most_a else 0.0
    if hours < (_ODD_HOURS_IF_LARGE if capacity_ah >= _LARGE_AH else _ODD_HOURS):
        return None
    return (
        f"capacity_ah is {capacity_ah:g}, which takes {hours:.0f} hours at this bench's "
        f"{most_a:g} A: is it in mAh? If so, write {capacity_ah / 1000:g}."
    )


def _capabilities(bench: Bench, ratings: dict[str, Rating]) -> BenchCapabilities:
    battery, limits, roles = bench.settings.battery, bench.limits, bench.tables.keys()
    instruments = bench.settings.instruments

    def most_a(role: str) -> float:
        role = role if role in roles else "source"
        if role not in roles:
            return math.inf
        listed = greatest_rating(bench.tables[role], instruments[role].channel)
        rating = ratings.get(role) or instruments[role].rating or listed
        if rating is None:
            return math.inf
        return min(rating.current_a, rating.power_w / (battery.series * bench.full_v))

    def holds_v(role: str) -> bool:
        can_hold = role in roles and bench.tables[role].holds_voltage
        return can_hold and not instruments[role].unsensed_drop_v(1.0)

    chamber = bench.settings.chamber
    source_rating = ratings.get("source")
    sink_a = (source_rating and source_rating.sink_current_a) or math.inf

    return BenchCapabilities(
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
        holds_charge_v=holds_v("supply") or holds_v("source"),
        holds_discharge_v=holds_v("source"),
        charge_rating_a=most_a("supply"),
        discharge_rating_a=min(most_a("load"), sink_a),
        temperature_min_c=limits.temperature_min_c,
        temperature_max_c=limits.temperature_max_c,
        charge_temperature_min_c=limits.charge_temperature_min_c,
        chamber_range_c=(chamber.min_c, chamber.max_c) if chamber else None,
        chamber_is_manual=bool(chamber and not bench.chamber_table),
        measures_ambient=bench.channels.measures(Quantity.AMBIENT),
        measures_temperature=bench.channels.measures(Quantity.TEMPERATURE),
        estimates_soc=bench.model is not None,
        has_bms_soc=bench.channels.measures(Quantity.BMS_SOC),
        ocv_curve=_ocv_curve(bench.model) if bench.model else (),
        cell_ohm=_steady_ohm(bench.model) if bench.model else None,
    )


def _ocv_curve(model: CellModel) -> tuple[tuple[float, float], ...]:
    return tuple((n / 100, model.circuit(n / 100, None, 0.0).ocv_v) for n in range(-5, 106))


def _steady_ohm(model: CellModel) -> float:
    circuit = model.circuit(0.5, None, 0.0)
    return circuit.r0_ohm + sum(r_ohm for r_ohm, _ in circuit.pairs)


def refuse_unmeasured_limits(bench: Bench, charges: bool) -> None:
    limits, measures = bench.limits, bench.channels.measures
    unmeasured = []
    if bench.settings.battery.series > 1 and not measures(Quantity.CELL_VOLTAGE):
        unmeasured += ["cell_min_v", "cell_max_v"]
    if not measures(Quantity.TEMPERATURE):
        unmeasured += sorted({"temperature_max_c", "temperature_min_c"} & limits.model_fields_set)
        trends = ("temperature_rise_max_c_per_min", "temperature_unchanged_max_s")
        unmeasured += [name for name in trends if getattr(limits, name) is not None]
        unmeasured += ["charge_temperature_min_c"] if charges else []
    if unwaived := [name for name in unmeasured if name not in limits.waive]:
        raise bench.document.error(
            ("limits", unwaived[0]),
            f"nothing on this bench measures what {', '.join(unwaived)} would limit",
            "Add a channel under 'sensors', map the signals under 'bms', or accept the risk "
            "by adding "
            f"'waive: [{', '.join(unmeasured)}]' to 'limits'.",
            code=Code.LIMIT_UNMEASURED,
        )
