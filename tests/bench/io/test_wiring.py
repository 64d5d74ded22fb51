"""Leads, diodes, sense wires, switchers and benches with parts missing."""

from functools import partial

import numpy as np
import pytest

from cellbench.bench.probe import probe
from cellbench.errors import DeviceError, InputError
from cellbench.session.wiring import on_hardware
from tests.rig import NO_TEMPERATURE, SOURCE, bench_data, make_bench, perform

CC_CV = ["Charge at C/2 until 4.2 V", "Hold at 4.2 V for 40 s"]
NEARLY_FULL = {"initial_soc": 0.945}
SUPPLY = {"supply": {"driver": "rigol-dp800"}}
SWITCHERS = {
    "scpi": {"scpi": {"load": 101, "supply": 102}},
    "can": {"can": {"frame_id": 0x600, "feedback_id": 0x601}},
    "can-blind": {"can": {"frame_id": 0x600}},
}


@pytest.mark.parametrize(
    "supply",
    [
        {"lead_resistance_ohm": 0.2},
        {"diode_drop_v": 0.6, "lead_resistance_ohm": 0.05},
        {"driver": "keysight-e36300", "diode_drop_v": 0.6, "remote_sense": True},
    ],
    ids=["leads", "diode", "sensed"],
)
@pytest.mark.long
def test_the_battery_gets_its_voltage_behind_leads_and_a_diode(tmp_path, supply):
    result = perform(tmp_path, CC_CV, bench_data(supply=supply, simulation=NEARLY_FULL))
    assert result.outcome.exit_code == 0, result.outcome.reason
    assert result.current_a[result.step == 1][-1] == pytest.approx(1.1, abs=0.02)
    assert np.mean(result.voltage_v[-100:]) == pytest.approx(4.2, abs=0.004)
    assert result.voltage_v.max() < 4.215


def test_von_allows_for_the_loads_leads(tmp_path):
    data = bench_data(load={"lead_resistance_ohm": 0.1}, simulation={"initial_soc": 0.0})
    result = perform(tmp_path, ["Discharge at 2C until empty"], data)
    assert result.outcome.exit_code == 0
    assert result.current_a[-1] == pytest.approx(-4.4, abs=0.02)


def test_leads_that_the_file_leaves_out_are_reported(tmp_path):
    data = bench_data(simulation={"initial_soc": 0.9, "lead_resistance_ohm": 0.1})
    result = perform(tmp_path, ["Charge at 1C for 15 minutes"], data)
    assert result.outcome.exit_code == 3
    assert "lead_resistance_ohm" in result.outcome.reason
    assert any("was set" in e["message"] for e in result.events if e["kind"] == "warning")


@pytest.mark.parametrize(
    ("verb", "soc", "offset_v"), [("Charge", 0.99, -0.02), ("Discharge", 0, 0.02)]
)
def test_a_cell_is_not_left_floating_at_a_limit_that_the_bms_never_reads(
    tmp_path, verb, soc, offset_v
):
    simulation = {"initial_soc": soc, "sensors": {"voltage_offset_v": offset_v}}
    result = perform(
        tmp_path, [f"{verb} at 1C for 1 hour"], bench_data(SOURCE, simulation=simulation)
    )
    assert result.outcome.exit_code == 3
    assert "the battery is at cell_min_v or cell_max_v" in result.outcome.reason
    assert result.outcome.code == "current_shortfall"


def test_a_lone_supply_finds_a_flat_cell_before_it_charges_it(tmp_path):
    limits = NO_TEMPERATURE | {"cell_min_v": 3.45}
    data = bench_data(SUPPLY, bms=None, limits=limits, simulation={"initial_soc": 0})
    result = perform(tmp_path, ["Charge at 1C for 60 s"], data)
    assert result.outcome.exit_code == 3 and "cell_min_v" in result.outcome.reason
    assert result.current_a.max() < 0.12


def test_a_lone_supply_cannot_discharge(tmp_path):
    with pytest.raises(InputError, match="discharge"):
        perform(tmp_path, ["Discharge at 1C for 1 s"], bench_data(SUPPLY))


def test_an_instrument_on_another_battery_is_refused(tmp_path):
    data = bench_data(simulation={"sensors": {"voltage_offset_v": 0.3}})
    with pytest.raises(DeviceError, match="but the battery is at"):
        perform(tmp_path, ["Discharge at 1C for 1 s"], data)


@pytest.mark.parametrize("switcher", SWITCHERS.values(), ids=SWITCHERS)
def test_a_switcher_breaks_before_it_makes(tmp_path, switcher):
    steps = [{"repeat": 3, "steps": ["Discharge at 1C for 3 s", "Charge at 1C for 3 s"]}]
    result = perform(tmp_path, steps, bench_data(switcher=switcher))
    assert result.outcome.exit_code == 0, result.outcome.reason
    assert np.sum(result.current_a > 2) == pytest.approx(90, abs=4)
    assert np.sum(result.current_a < -2) == pytest.approx(90, abs=4)
    assert not result.simulator.hot_switches
    assert not result.simulator.closed_relays
    assert ("switcher" in result.outcome.outputs) == (switcher != SWITCHERS["can-blind"])


def findings(folder, data):
    bench = make_bench(folder, data)
    return on_hardware(bench, partial(probe, bench))


def test_a_probe_reports_identities_ratings_readings_and_agreement(tmp_path):
    found = findings(tmp_path, bench_data())
    assert not any(finding.is_problem for finding in found)
    text = "\n".join(finding.text for finding in found)
    for words in ("DL3031A", "rated 30 V, 3 A", "no watchdog", "reads 3.8", "load agrees"):
        assert words in text


def test_a_probe_reports_a_disagreement(tmp_path):
    sensors = {"voltage_offset_v": 0.2, "current_offset_a": 0.5}
    found = findings(tmp_path, bench_data(simulation={"sensors": sensors}))
    assert [finding.subject for finding in found if finding.is_problem] == ["agreement"] * 2
