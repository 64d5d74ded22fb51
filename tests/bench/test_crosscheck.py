import asyncio

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.bench.crosscheck import CrossCheck, Tolerances
from cellbench.bench.leads import LeadResistance
from cellbench.bench.safety import TripError
from cellbench.bench.settings import Battery
from cellbench.drivers.instrument import MeterReading
from cellbench.drivers.settings import InstrumentSettings
from cellbench.sample import Sample
from cellbench.setpoint import Setpoint
from tests.rig import LOAD_AND_SUPPLY, bench_data, perform, read_table

SOURCE = InstrumentSettings(driver="ea-psb")
OHM = 0.04


def trips_after_s(levels_a, bms_gain=1.0, bms_ticks=1, lag_ticks=0, flows=True, volts_gain=1.0):
    """Follow one level a second in ticks of 0.1 s; return None if nothing trips."""
    check = CrossCheck(Tolerances(None, Battery(capacity_ah=2), 10), 1, 6, has_bms=True)
    true_a = []
    for tick in range(10 * len(levels_a)):
        now_s, level_a = tick / 10, levels_a[tick // 10]
        if tick % 10 == 0:
            check.commanding(Setpoint(True, level_a))
            check.commanded(now_s)
        true_a.append(level_a * flows)
        if tick % bms_ticks == 0:
            seen_a = true_a[tick - lag_ticks] if tick >= lag_ticks else 0.0
            volts = volts_gain * (3.7 + OHM * seen_a)
            check.battery_reads(Sample(now_s, volts, bms_gain * seen_a + 0.04))
        if tick % 5 == 2:
            check.instrument_reads(
                now_s, "source", SOURCE, MeterReading(3.7 + OHM * true_a[-1], true_a[-1])
            )
        if tick % 2:
            try:
                check.judge(now_s)
            except TripError:
                return now_s
    return None


@settings(max_examples=60)
@given(
    st.lists(st.floats(-6, 3), min_size=10, max_size=60),
    st.floats(0.96, 1.04),
    st.sampled_from([1, 2, 5, 10]),
    st.integers(0, 5),
)
def test_a_sound_but_slow_bms_never_trips(levels_a, gain, bms_ticks, lag_ticks):
    assert trips_after_s(levels_a, gain, bms_ticks, lag_ticks) is None


@given(
    st.floats(1, 4) | st.floats(-4, -1),
    st.sampled_from([-1, 0, 0.1, 0.5, 0.7, 1.4, 2, 10]),
    st.sampled_from([1, 10]),
)
def test_a_wrong_sign_or_scale_trips_within_five_seconds(level_a, gain, bms_ticks):
    assert trips_after_s([0, 0] + [level_a] * 8, gain, bms_ticks) < 2 + 4.5


@pytest.mark.parametrize("level_a", [-4, 0.05, 2])
def test_a_current_that_never_flows_trips(level_a):
    assert trips_after_s([level_a] * 8, flows=False) < 4.5


def test_a_wrong_voltage_trips():
    assert trips_after_s([-1] * 8, volts_gain=1.08) < 4.5


def with_faults(*faults, instruments=LOAD_AND_SUPPLY, **sections):
    data = bench_data(instruments, **sections)
    data["simulation"]["faults"] = [{"after": "power_on"} | each for each in faults]
    return data


@pytest.mark.parametrize("ohm", [0, 0.05])
@pytest.mark.parametrize(("step", "soc"), [("Discharge at 1C", 0.15), ("Charge at 1C", 0.5)])
@pytest.mark.long
def test_a_frozen_bms_trips_once_the_battery_has_moved_by_the_tolerance(tmp_path, step, soc, ohm):
    data = with_faults(
        {"device": "bms", "kind": "frozen_values", "at_s": 10},
        simulation={"initial_soc": soc, "lead_resistance_ohm": ohm},
    )
    result = perform(tmp_path, [f"{step} for 20 minutes"], data)
    assert result.outcome.code == "voltage_mismatch" and "frozen" in result.outcome.reason
    true_v = read_table(result.outcome.folder / "truth.csv")["Voltage / V"]
    moved_v = np.abs(true_v[11:-3] - result.voltage_v[-1]).max()
    assert 0.07 < moved_v < 0.095 + 0.25 * 2.2 * ohm


def test_a_bms_that_froze_before_a_current_too_small_to_miss_trips(tmp_path):
    data = with_faults(
        {"device": "bms", "kind": "frozen_values", "after": "start", "at_s": 0.3},
        limits={"current_tolerance_a": 3},
        simulation={"initial_soc": 0.1},
    )
    outcome = perform(tmp_path, ["Discharge at 1C for 10 minutes"], data).outcome
    assert outcome.code == "voltage_mismatch" and "frozen" in outcome.reason


STEPS = [
    "Discharge at C/20 for 10 s",
    "Discharge at 2C for 15 s",
    "Charge at 1C for 15 s",
    "Rest for 10 s",
    "Follow us06 at 2C peak for 60 s",
    "Charge at C/10 for 10 s",
]


@pytest.mark.parametrize(
    "sections",
    [
        {"simulation": {"sensors": {"voltage_resolution_v": 0.05, "voltage_offset_v": 0.04}}},
        {"simulation": {"sensors": {"period_s": 1}}, "limits": {"stale_s": 2.5}},
        {"simulation": {"sensors": {"voltage_offset_v": -0.06}}, "load": {"remote_sense": True}},
        {"supply": {"diode_drop_v": 0.4, "lead_resistance_ohm": 0.1}},
        {"bms": {"filter_s": 2}},
        {"bms": {"filter_s": 8}},
    ],
)
@pytest.mark.long
def test_sound_benches_do_not_trip_while_their_leads_warm(tmp_path, sections):
    async def warm(simulator, run):
        branches = simulator.circuit.branches
        branches["load"].lead_ohm = 0.06
        while True:
            await asyncio.sleep(1)
            branches["load"].lead_ohm *= 1.003

    outcome = perform(tmp_path, STEPS, bench_data(**sections), warm).outcome
    assert outcome.status == "done", outcome.reason


@given(
    st.lists(st.floats(0.05, 6), min_size=2, max_size=20),
    st.floats(0, 0.2),
    st.floats(-0.079, 0.079),
    st.floats(0, 0.5),
)
def test_no_offset_within_the_tolerance_is_taken_for_a_change_in_the_leads(
    currents_a, ohm, offset_v, diode_v
):
    leads = LeadResistance(may_have_diode=diode_v > 0)
    for current_a in currents_a:
        drop_v = diode_v + ohm * current_a + offset_v
        low_v, high_v = leads.allowed_v((current_a, current_a), 0.08)
        assert low_v <= drop_v <= high_v
        leads.measure((current_a, current_a), (drop_v, drop_v), 0.08)


@pytest.mark.parametrize("kind", ["silent", "partly_silent"])
def test_a_gap_across_a_step_that_stale_s_allows_trips_nothing(tmp_path, kind):
    gap = {"device": "bms", "kind": kind, "at_s": 8, "for_s": 7}
    steps = ["Discharge at 2C for 10 s", "Charge at 1C for 10 s"]
    outcome = perform(tmp_path, steps, with_faults(gap, limits={"stale_s": 10})).outcome
    assert outcome.status == "done", outcome.reason


@pytest.mark.parametrize("filter_s", [2, 10])
def test_an_undeclared_filter_trips_and_points_to_the_key(tmp_path, filter_s):
    data = bench_data(simulation={"sensors": {"current_filter_s": filter_s}})
    outcome = perform(tmp_path, ["Discharge at 2C for 30 s", "Rest for 30 s"], data).outcome
    assert outcome.status == "tripped"
    assert "catching up" in outcome.reason and "bms.filter_s" in outcome.reason


@pytest.mark.parametrize(
    ("device", "kind", "within_s"),
    [("bms", "wrong_sign", 5), ("load", "open_lead", 5), ("bms", "frozen_values", 14)],
)
def test_a_declared_filter_hides_no_fault(tmp_path, device, kind, within_s):
    data = with_faults({"device": device, "kind": kind}, bms={"filter_s": 2})
    outcome = perform(tmp_path, ["Discharge at 1C for 30 s"], data).outcome
    assert outcome.status == "tripped" and outcome.duration_s < within_s


@pytest.mark.parametrize("period_s", [0.1, 1])
def test_a_regulated_hold_with_a_declared_filter_stays_at_its_voltage(tmp_path, period_s):
    data = bench_data(
        supply={"diode_drop_v": 0.4},
        bms={"filter_s": 2},
        limits={"stale_s": 5},
        simulation={"initial_soc": 0.93, "sensors": {"period_s": period_s}},
    )
    result = perform(tmp_path, ["Charge at 1C limited to full for 60 s or until C/20"], data)
    assert result.outcome.status == "done" and result.outcome.duration_s >= 60
    assert result.voltage_v.max() < 4.215
    assert result.voltage_v[result.time_s > 40] == pytest.approx(4.2, abs=0.01)
