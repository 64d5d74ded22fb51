from math import exp

import numpy as np
import pytest

from cellbench.models import CellModel, Pair
from tests.simulators.rigs import CELL, LOAD, SUPPLY, Console, discharge, make_bench


def test_a_pulse_and_its_relaxation_follow_the_closed_form():
    bench = make_bench(LOAD, initial_soc=0.7)
    load = discharge(bench, 2.2)
    load.wait(29.99)
    load.send("INP OFF")
    load.wait(45)
    soc = 0.7 - 30 / 3600
    ocv_v, _, pairs = CELL.circuit(soc, 25, 0)
    relaxing_v = sum(2.2 * r * (1 - exp(-30 / tau)) * exp(-45 / tau) for r, tau in pairs)
    assert bench.battery.soc == pytest.approx(soc, abs=1e-9)
    assert bench.battery.voltage_v == pytest.approx(ocv_v - relaxing_v, abs=1e-7)


def test_how_often_it_is_looked_at_changes_nothing():
    voltages = []
    for looks in (1, 777):
        bench = make_bench(LOAD)
        load = discharge(bench, 4)
        for _ in range(looks):
            load.wait(20 / looks)
            voltage_v = bench.battery.voltage_v
        voltages.append(voltage_v)
    assert voltages[0] == pytest.approx(voltages[1], abs=1e-9)


def test_it_heats_alike_in_any_size_and_cools_to_ambient():
    rises = []
    for capacity_ah in (2.2, 22):
        bench = make_bench(LOAD, cell=CELL.scaled(capacity_ah), ambient_c=10)
        load = discharge(bench, 2 * capacity_ah)
        load.wait(900)
        rises.append(bench.battery.temperature_c - 10)
        load.send("INP OFF")
        load.wait(10_000)
        assert bench.battery.temperature_c == pytest.approx(10, abs=0.01)
    # 4.4 A through 64.5 mohm is 1.25 W: 14.2 K when settled, with a time constant of 500 s.
    assert rises[0] == pytest.approx(14.2 * (1 - exp(-900 / 500)), rel=0.05)
    assert rises[0] == pytest.approx(rises[1])


def test_it_drifts_from_its_starting_temperature_to_ambient():
    bench = make_bench(LOAD, initial_temperature_c=25, ambient_c=70)
    Console(bench, LOAD).wait(500)
    assert bench.battery.temperature_c == pytest.approx(70 - 45 * exp(-1))


def test_spread_is_seeded_and_centred_on_the_model():
    def capacities(seed):
        return [cell.capacity_ah for cell in make_bench(series=96, seed=seed).battery.cells]

    assert capacities(1) == capacities(1) != capacities(2)
    assert np.mean(capacities(1)) == pytest.approx(2.2)
    assert np.std(capacities(1)) == pytest.approx(0.022, rel=0.25)
    pack = make_bench(series=96).battery
    assert pack.soc == 1
    assert pack.voltage_v == pytest.approx(96 * CELL.circuit(1, 25, 0).ocv_v)


def test_the_load_sees_the_lead_drop_unless_it_senses_remotely():
    for sense_leads, sensed_drop_v in ((True, 0), (False, 0.2)):
        bench = make_bench(LOAD, lead_resistance_ohm=0.1, sense_leads=sense_leads)
        load = discharge(bench, 2)
        assert bench.battery.voltage_v - load.number("MEAS:VOLT?") == pytest.approx(0.2, abs=1e-3)
        load.send("SENS ON")
        drop_v = bench.battery.voltage_v - load.number("MEAS:VOLT?")
        assert drop_v == pytest.approx(sensed_drop_v, abs=1e-3)


def test_a_voltage_hold_is_stable_on_a_cell_with_a_large_fast_pair():
    stiff = CellModel(
        "stiff", 2.2, 4.2, 3.0, (0, 1), ((4.0, 4.0 + 1e-9),), (0, 1), ((0.001, 0.001),),
        (Pair((0.05, 0.05), ((0.1, 0.1),)),),
    )  # fmt: skip
    bench = make_bench(SUPPLY, cell=stiff, initial_soc=0.5)
    supply = Console(bench, SUPPLY)
    supply.send("*RST", "VOLT 4.1", "CURR 3", "OUTP ON")
    supply.wait(2)
    for _ in range(5):
        supply.wait(0.1)
        assert bench.battery.current_a == pytest.approx(0.1 / 0.101, rel=1e-3)


def test_a_load_and_a_supply_on_together_are_recorded_and_share_the_current():
    bench = make_bench(LOAD, SUPPLY, initial_soc=0.5)
    load, supply = discharge(bench, 1), Console(bench, SUPPLY)
    supply.send("*RST", "VOLT 4.2", "CURR 1.5")
    assert bench.overlaps == []
    supply.send("OUTP ON", "CURR 1.25")
    assert bench.overlaps == [pytest.approx(0.08)]
    assert bench.battery.current_a == pytest.approx(0.25)
    load.send("INP OFF")
    assert bench.battery.current_a == pytest.approx(1.25)
