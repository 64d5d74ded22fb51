from dataclasses import replace

import numpy as np
import pytest

from cellbench.profiles import load_profile, make_plan
from tests.profiles.rig import CAPABILITIES, OCV, Cell, plan_of, run


def pulse_socs(result):
    return [soc for _, step, soc in result.steps if step.text.startswith("Discharge at up to 2C")]


def test_hppc_has_nine_pulse_sets_ten_percent_apart():
    plan = plan_of("hppc")
    result = run(plan, [Cell(0.8)], rate_hz=1, offset_a=0.0022)
    full_soc = result.steps[1][2]
    assert full_soc > 0.99
    assert full_soc - np.array(pulse_socs(result)) == pytest.approx(np.arange(1, 10) / 10, abs=3e-3)
    assert result.kinds()[3:8] == ["rest", "discharge", "rest", "charge", "discharge"]
    assert np.diff([time_s for time_s, _, _ in result.steps[3:8]]) == pytest.approx(
        [3600, 10, 40, 10]
    )
    assert result.lowest_v.min() > 2.7 and result.highest_v.max() < 4.25
    assert any("held at the voltage limit" in note for note in result.notes)
    assert plan.outlook(0.8).duration_s == pytest.approx(result.time_s[-1], rel=0.05)


def test_hppc_short_on_a_pack_with_spread_and_a_small_supply():
    plan = plan_of("hppc-short", series=3, charge_max_a=10, charge_rating_a=3)
    result = run(plan, [Cell(1.0), Cell(0.98, 0.07, 2.15), Cell(0.99, 0.05, 2.25)], rate_hz=1)
    assert pulse_socs(result) == pytest.approx([0.89, 0.69, 0.49, 0.29, 0.09], abs=0.005)
    assert result.current_a.max() == 3
    assert result.lowest_v.min() > 2.7 and result.highest_v.max() < 4.25
    assert "rating of 3 A" in plan.warnings[0]


def test_a_worn_cell_stops_the_pulses_at_empty():
    result = run(plan_of("hppc-short"), [Cell(1.0, capacity_ah=1.3)], rate_hz=1)
    assert len(pulse_socs(result)) == 3
    assert result.kinds()[-2:] == ["discharge", "rest"]


def test_a_pulse_that_touches_empty_does_not_end_the_test():
    result = run(plan_of("hppc-short"), [Cell(1.0, ohm=0.16)], rate_hz=1)
    assert len(pulse_socs(result)) == 5
    assert any("as discharge_pulse': held" in note for note in result.notes)
    assert result.kinds()[-5:] == ["discharge", "rest", "charge", "discharge", "rest"]
    assert result.lowest_v.min() > 2.7


def test_a_pulse_that_touches_a_limit_is_marked_with_its_step():
    result = run(plan_of("hppc-short"), [Cell(1.0, ohm=0.16)], rate_hz=1)
    marked = {
        note.details["step"] for note in result.events if note.details.get("topic") == "limit"
    }
    for _, step, _ in result.steps:
        rows = result.count == step.count
        if step.text.endswith("discharge_pulse"):
            assert (step.count in marked) == (result.current_a[rows].max() > -4.39)


@pytest.mark.parametrize(
    ("name", "pulses"),
    [
        ("hppc", [(-4.4, 10), (0, 40), (3.3, 10)]),
        ("hppc-ev", [(-4.4, 30), (0, 40), (3.3, 10)]),
        ("hppc-pngv", [(-4.4, 18), (0, 32), (3.3, 10)]),
        ("hppc-multi", [(-1.1, 10), (0, 1200), (-2.2, 10), (0, 1200), (-4.4, 10), (0, 1200)]),
    ],
)
def test_the_pulse_sets(name, pulses):
    steps = plan_of(name, charge_max_a=9, discharge_max_a=15).root.steps()[4:]
    found = [(step.direction * step.level, step.duration_s) for step in steps[: len(pulses)]]
    assert np.array(found) == pytest.approx(np.array(pulses))


SHORTENED = {
    "ocv-stepped": {"rate": "1C", "first_rest": "1 min", "rest": "1 min"},
    "ocv-slow": {"rate": "C/2", "rest": "1 min"},
    "gitt": {"rate": "C/2", "rest": "5 min"},
    "capacity": {"rest": "1 min"},
    "cycle-life": {"cycles": "2", "rest": "1 min"},
    "pulse-relaxation": {"rest": "5 min"},
    "cccv": {},
    "reflex": {},
    "dst": {},
    "us06": {"peak": "20 W"},
}


@pytest.mark.parametrize("name", SHORTENED)
@pytest.mark.long
def test_it_runs_on_a_pack_inside_the_limits_and_much_as_forecast(name):
    capabilities = replace(CAPABILITIES, series=2, ocv_curve=OCV, cell_ohm=0.114)
    plan = make_plan(load_profile(name, SHORTENED[name]), capabilities)
    result = run(plan, [Cell(0.7), Cell(0.7)], rate_hz=1, estimate=lambda soc: soc)
    assert result.sequencer.done and not result.sequencer.gave_up
    assert all(verdict.passed for verdict in result.sequencer.verdicts())
    assert result.lowest_v.min() > 2.7 and result.highest_v.max() < 4.25
    outlook, charge_ah = plan.outlook(0.7), result.current_a / 3600
    assert outlook.duration_s == pytest.approx(result.time_s[-1], rel=0.15)
    assert outlook.charged_ah == pytest.approx(charge_ah[charge_ah > 0].sum(), rel=0.15)
    assert outlook.trips is None


def test_the_forecast_sees_a_trip_that_no_single_step_shows():
    plan = plan_of([{"repeat": 100, "steps": ["Discharge at 1C for 1 min", "Rest for 1 min"]}])
    assert (plan.warnings, plan.outlook(1).trips) == ([], "Discharge at 1C for 1 min")
