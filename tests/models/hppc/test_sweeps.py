"""Logs with several sweeps, with two-level pulses, and with loads that only look like pulses."""

import math
from dataclasses import replace

import numpy as np
import pytest

from cellbench.models.hppc import NoPulsesError, analyse, find_levels
from tests.models.synthetic import known_resistance_ohm, measure, only_sweep

PULSES = [(10, -4.4), (40, 0), (10, 3.3)]
DOWN = [*[(700, -2.2), (200, 0), *PULSES] * 3, (100, 0)]
TWO_LEVEL = [(18, -4.4), (102, -3.3), (40, 0), (20, 3.3), (40, 0)]


def at_temperatures(steps, degrees):
    """Give the log one temperature for each pulse set, from the start of its rest."""
    log = measure(steps)[0]
    starts = [level.rows.start - 150 for level in find_levels(log).levels[1:]]
    return replace(log, temperature_c=np.array(degrees, float)[np.digitize(log.time_s, starts)])


def shape(log):
    sweeps = analyse([log], 2.2).sweeps
    return [[round(level.soc, 1) for level in sweep.levels] for sweep in sweeps]


def test_each_pass_after_a_recharge_is_a_sweep_named_by_its_temperature():
    steps = [(60, 0), *[*DOWN, (2115, 2.2), (100, 0)] * 3]
    log = at_temperatures(steps, [25] * 3 + [0] * 3 + [25] * 3)
    assert shape(log) == [[0.8, 0.6, 0.4]] * 3
    assert analyse([log]).names == ["25 degC (1)", "0 degC", "25 degC (3)"]
    assert analyse([measure(steps)[0]]).names == ["Sweep 1", "Sweep 2", "Sweep 3"]


def test_each_soc_may_be_tried_at_every_temperature():
    steps = [(60, 0), *[(700, -2.2), (200, 0), *PULSES, (70, -0.5), (200, 0), *PULSES] * 3]
    log = at_temperatures(steps, [25, 20, 20, 25, 25, 20])
    assert shape(log) == [[0.8, 0.6, 0.4]] * 2


def test_a_cell_that_warms_itself_is_one_sweep_and_a_way_back_up_is_another():
    assert shape(at_temperatures([(60, 0), *DOWN], [25, 31, 34])) == [[0.8, 0.6, 0.4]]
    up = [(700, 2.2), (200, 0), *PULSES] * 2
    assert shape(measure([(60, 0), *DOWN, *up])[0]) == [[0.8, 0.6, 0.4], [0.6, 0.8]]


def test_a_counting_error_is_not_carried_past_a_full_charge():
    recharge = [(1500, 2.2), (1230, 0.55), (3050, 0.22), (100, 0)]
    log, soc = measure([(60, 0), *DOWN, *recharge, *DOWN])
    log = replace(log, current_a=np.where(log.current_a > 0, 1.08, 1) * log.current_a)
    log = replace(log, run={"bench": {"battery": {"full_v": log.voltage_v.max()}}})
    second = analyse([log], 2.2).sweeps[1].levels[0]
    assert second.soc == pytest.approx(1 + soc[second.rows.start] - soc[4000:].max(), abs=0.003)


@pytest.mark.parametrize("sensors", [{}, {"noise": 1, "lag": 1}, {"lag": -1}], ids=str)
@pytest.mark.parametrize("between", [[], [(0.5, 0)]], ids=["straight on", "off between steps"])
def test_a_two_level_pulse_gives_resistance_through_both_levels(sensors, between):
    pulses = [TWO_LEVEL[0], *between, *TWO_LEVEL[1:]]
    steps = [(60, 0), *[(300, -2.2), (900, 0), *pulses] * 2]
    exact, soc = measure(steps, period_s=0.25)
    sweep = only_sweep(measure(steps, period_s=0.25, **sensors)[0], 2.2)
    assert [len(level.pulses) for level in sweep.levels] == [2, 2]
    for level, out, back in zip(sweep.levels, sweep.discharge, sweep.charge, strict=True):
        start = level.rows.start
        for seconds in (5, 10, 18):
            known_ohm = known_resistance_ohm(soc[start], -4.4, seconds)
            assert out.at[seconds].resistance_ohm == pytest.approx(known_ohm, rel=0.015)
        for seconds in (30, 60, 120):
            drop_v = exact.voltage_v[start] - exact.voltage_v[start + 4 * seconds]
            assert out.at[seconds].resistance_ohm == pytest.approx(drop_v / 3.3, rel=0.015)
        assert back.at[20].resistance_ohm == pytest.approx(back.pulse.resistance_ohm, rel=0.003)
        assert math.isnan(back.at[30].resistance_ohm)
        assert math.isnan(out.at[0.1].resistance_ohm)


def test_a_second_level_that_meets_the_limit_costs_only_its_later_times():
    held = [(18, -4.4), (22, -3.3), *((8, a) for a in np.linspace(-3.1, -2, 10)), *TWO_LEVEL[2:]]
    cut = [(18, -4.4), (22, -3.3), *TWO_LEVEL[2:]]
    steps = [step for pulses in (held, cut) for step in [(300, -2.2), (900, 0), *pulses]]
    sweep = only_sweep(measure([(60, 0), *steps])[0], 2.2)
    for out in sweep.discharge:
        assert [t for t, at in out.at.items() if at.resistance_ohm > 0] == [2, 5, 10, 18, 20, 30]


def cycling(log_ends_at_cut_off):
    """A discharge to the cut-off, a rest, and a second one that gets there within a minute."""
    log = measure([(60, 0), (3550, -2.2), (600, 0), (55, -2.2), (600, 0)])[0]
    first, second = np.flatnonzero(np.diff(log.current_a) > 0)
    voltage_v = log.voltage_v.copy()
    for end in (first, second) if log_ends_at_cut_off else (first,):
        voltage_v[end - 20 : end + 1] = np.linspace(voltage_v[end - 20], 2.5, 21)
    return replace(log, voltage_v=voltage_v)


def test_a_discharge_that_is_short_for_reaching_the_cut_off_is_no_level():
    assert len(find_levels(cycling(log_ends_at_cut_off=False)).levels) == 1
    with pytest.raises(NoPulsesError, match="met a voltage limit"):
        find_levels(cycling(log_ends_at_cut_off=True))
