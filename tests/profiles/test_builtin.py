import numpy as np
import pytest

from tests.profiles.rig import Cell, plan_of, run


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
    assert plan.expected_s(0.8) == pytest.approx(result.time_s[-1], rel=0.05)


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
    assert any("limited to empty': held" in note for note in result.notes)
    assert result.kinds()[-5:] == ["discharge", "rest", "charge", "discharge", "rest"]
    assert result.lowest_v.min() > 2.7
