"""HPPC results of a known cell, logged in the ways that cyclers and sensors differ."""

import math
from dataclasses import replace

import numpy as np
import pytest

from cellbench.errors import InputError
from cellbench.logs import labels
from cellbench.models.hppc import NoPulsesError, analyse, find_levels, usable_energy
from tests.models.synthetic import (
    drive_steps,
    hppc_steps,
    known_resistance_ohm,
    measure,
    ocv_v,
    only_sweep,
)

RATED = {"capacity_ah": 2.2, "min_v": 3.0, "max_v": 4.2}
PULSES = [(10, -4.4), (40, 0), (10, 3.3)]


def steps_with(pulses, levels=4, rest_s=600, move=(700, -2.2)):
    return [(rest_s, 0), *[move, (rest_s, 0), *pulses] * levels, (200, -2.2)]


def rows_of(log, keep):
    columns = {label: values[keep] for label, values in log.columns.items()}
    arrays = {name: getattr(log, name)[keep] for name in ("time_s", "current_a", "voltage_v")}
    return replace(log, columns=columns, **arrays)


def summary(log, **options):
    results = only_sweep(log, **RATED | options)
    return np.array(
        [
            (level.soc, level.ocv_v, out.pulse.resistance_ohm, back.pulse.resistance_ohm)
            for level, out, back in zip(
                results.levels, results.discharge, results.charge, strict=True
            )
        ]
    )


@pytest.fixture(scope="module")
def plain():
    return measure(steps_with(PULSES), period_s=0.5)[0]


@pytest.mark.parametrize(("seconds", "pause_s"), [(10, 40), (18, 32), (30, 40)])
def test_figures_are_those_of_the_model(seconds, pause_s):
    log, soc = measure(steps_with([(seconds, -4.4), (pause_s, 0), (10, 3.3)], rest_s=1200))
    results = only_sweep(log, **RATED)
    assert len(results.levels) == 4
    for level, out, back in zip(results.levels, results.discharge, results.charge, strict=True):
        true_soc = soc[level.rows.start]
        r_ohm = known_resistance_ohm(true_soc, -4.4, seconds)
        assert level.soc == pytest.approx(true_soc, abs=1e-3)
        assert level.ocv_v == pytest.approx(ocv_v(true_soc), abs=1e-3)
        assert level.rows.stop == back.pulse.rows.stop
        assert out.pulse.duration_s == seconds
        assert out.pulse.resistance_ohm == pytest.approx(r_ohm, rel=0.005)
        assert out.power_w == pytest.approx(3 * (ocv_v(true_soc) - 3) / r_ohm, rel=0.005)
        assert back.ocv_v < level.ocv_v
        assert back.ocv_v == pytest.approx(ocv_v(soc[back.pulse.rows.start - 1]), abs=0.006)
        assert back.power_w == pytest.approx(4.2 * (4.2 - back.ocv_v) / back.pulse.resistance_ohm)


@pytest.mark.parametrize(
    "sensors",
    [{"lag": 1}, {"lag": -1}, {"lag": -2}, {"noise": 1}, {"noise": 3, "offset_a": 0.05, "lag": -1}],
    ids=str,
)
def test_imperfect_sensors_change_little(sensors):
    steps = steps_with(PULSES, levels=2, rest_s=200, move=(400, -2.2))
    exact, found = (summary(measure(steps, period_s=0.1, **s)[0]) for s in ({}, sensors))
    assert found[:, :2] == pytest.approx(exact[:, :2], abs=0.002)
    assert found[:, 2:] == pytest.approx(exact[:, 2:], rel=0.01 + 0.007 * sensors.get("noise", 0))


def test_rests_may_have_a_row_a_minute_and_none_at_their_end(plain):
    sparse = rows_of(plain, (plain.current_a != 0) | (plain.time_s % 30 == 0))
    assert summary(sparse)[:, :3] == pytest.approx(summary(plain)[:, :3], rel=0.01)


def test_wild_and_missing_samples_are_passed_over(plain):
    current_a, voltage_v = plain.current_a.copy(), plain.voltage_v.copy()
    first = find_levels(plain).levels[0]
    current_a[first.rows.start - 20] = -300
    voltage_v[[first.rows.start, first.pulses[0].rows.start + 5]] = np.nan
    damaged = replace(plain, current_a=current_a, voltage_v=voltage_v)
    assert summary(damaged) == pytest.approx(summary(plain), rel=0.002)


def test_discharges_that_only_the_counter_shows(plain):
    counter = {labels.NET_CAPACITY: np.cumsum(plain.current_a * plain.interval_s) / 3600}
    keep = np.zeros(len(plain.time_s), bool)
    keep[:10] = True
    for level in find_levels(plain).levels:
        keep[level.rows.start - 20 : level.rows.stop] = True
    gapped = rows_of(replace(plain, columns=counter), keep)
    assert summary(gapped) == pytest.approx(summary(plain), rel=0.001)
    assert "gaps" in analyse([gapped]).notes[0]


def test_a_pack_is_reported_whole_with_limits_per_cell(plain):
    cell = only_sweep(plain, **RATED)
    pack = only_sweep(replace(plain, voltage_v=6 * plain.voltage_v, series=6), **RATED)
    for one, six in zip(cell.discharge + cell.charge, pack.discharge + pack.charge, strict=True):
        assert six.power_w == pytest.approx(6 * one.power_w)
    with pytest.raises(InputError, match="--series"):
        only_sweep(replace(plain, voltage_v=6 * plain.voltage_v), **RATED)
    with pytest.raises(InputError, match="per cell"):
        only_sweep(plain, max_v=25.2)


def test_a_coin_cell_gives_the_same_levels(plain):
    small = summary(replace(plain, current_a=plain.current_a / 1e4), capacity_ah=2.2e-4)
    assert small == pytest.approx(summary(plain) * [1, 1, 1e4, 1e4])


def test_soc_counts_from_the_end_of_a_first_charge_or_from_the_given_start():
    log, soc = measure([(1800, 2.2), *steps_with(PULSES)], soc=0.5)
    test = find_levels(log, 2.2)
    expected = [1 + soc[level.rows.start] - soc.max() for level in test.levels]
    assert [level.soc for level in test.levels] == pytest.approx(expected, abs=0.002)
    assert "full at 1,800 s" in test.notes[0]
    assert find_levels(log, 2.2, initial_soc=0.4).levels[0].soc == pytest.approx(0.9 - 700 / 3600)
    with pytest.raises(InputError, match="--capacity"):
        find_levels(log, 0.5)


def test_a_test_that_climbs_is_full_at_its_end():
    steps = steps_with(PULSES, move=(700, 2.2))
    log, _ = measure(steps, soc=1 - sum(s * a for s, a in steps) / 3600 / 2.2)
    results = only_sweep(log, **RATED)
    assert results.levels[-1].soc == pytest.approx(1, abs=0.002)
    assert usable_energy(results)[0].energy_wh > 4


def test_the_strongest_whole_pulse_stands_for_a_level():
    def pulses(last_s):
        return [(10, -1.1), (100, 0), (10, -4.4), (100, 0), (last_s, -8.8), (100, 0)]

    steps = [(100, 0)]
    for last_s in (10, 10, 6):
        steps += [(45, -2.2), (300, 0), *pulses(last_s)]  # a move as short as a long pulse
    results = only_sweep(measure(steps)[0], **RATED)
    assert [len(level.pulses) for level in results.levels] == [3, 3, 3]
    assert [c.pulse.current_a for c in results.discharge] == pytest.approx([-8.8, -8.8, -4.4])
    assert results.charge == [None] * 3
    cut = results.levels[2].pulses[2]
    assert cut.limited == "cut short"
    assert math.isnan(cut.resistance_ohm)


def test_a_held_pulse_is_left_out(plain):
    rows = find_levels(plain).levels[0].pulses[1].rows
    held = slice(rows.start + 10, rows.stop)
    current_a, voltage_v = plain.current_a.copy(), plain.voltage_v.copy()
    current_a[held], voltage_v[held] = np.linspace(3.3, 3.0, 10), voltage_v[held.start]
    results = only_sweep(replace(plain, current_a=current_a, voltage_v=voltage_v), **RATED)
    assert [p.limited for p in results.levels[0].pulses] == ["", "held"]
    assert [c is None for c in results.charge] == [True, False, False, False]


def test_a_pulse_that_was_eased_in_does_not_cost_its_level():
    eased = [(2, -2), (2, -3), (2, -4), (4, -4.4), *PULSES[1:]]
    steps = steps_with(PULSES, levels=2) + steps_with(eased, levels=1)
    levels = find_levels(measure(steps)[0]).levels
    assert [[p.limited for p in level.pulses] for level in levels[1:]] == [
        ["", ""],
        ["eased in", ""],
    ]


def test_a_pulse_may_run_into_the_next_discharge():
    levels = find_levels(measure(steps_with([(10, 3.3), (40, 0), (10, -4.4)]))[0]).levels
    found = [[(p.current_a, p.duration_s) for p in level.pulses] for level in levels]
    assert found == [[(3.3, 10), (-4.4, 10)]] * 4


def test_usable_energy_lies_between_the_crossings():
    results = only_sweep(measure(hppc_steps(9, 600))[0], 2.2, None, 3.3, 4.2)
    rows = usable_energy(results)
    assert rows[0].power_w == 0
    assert rows[-1].energy_wh < 0.01
    assert (np.diff([row.energy_wh for row in rows]) <= 0).all()
    row = rows[3 * len(rows) // 4]
    for side, soc in ((results.discharge, row.lowest_soc), (results.charge, row.highest_soc)):
        curve = np.array(sorted((c.pulse.soc, c.power_w) for c in side))
        assert np.interp(soc, *curve.T) == pytest.approx(row.power_w, rel=0.002)
    mean_v = np.mean([ocv_v(z) for z in np.linspace(row.lowest_soc, row.highest_soc, 100)])
    expected_wh = 2.2 * (row.highest_soc - row.lowest_soc) * mean_v
    assert row.energy_wh == pytest.approx(expected_wh, rel=0.003)


OTHER_TESTS = {
    "rest": [(600, 0)],
    "discharge": [(600, 0), (3000, -2.2), (600, 0)],
    "titration": [(600, 0), *[(300, -1.1), (900, 0)] * 8],
    "titration with short pulses": [(600, 0), *[(30, -2.2), (600, 0)] * 12],
    "pulsed load": [(600, 0), *[(10, -2.2), (10, 0)] * 100],
    "drive": [(600, 0), *drive_steps(1000)],
    "drives that open with a pulse": [(300, 0), (10, -2), (10, 0), *drive_steps(500)] * 3,
}


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("name", OTHER_TESTS)
def test_other_tests_are_refused_with_what_to_measure(name, noise):
    with pytest.raises(NoPulsesError, match="constant current for 1 to 60 s"):
        find_levels(measure(OTHER_TESTS[name], noise=noise)[0])


def test_a_load_that_takes_no_time_is_no_pulse():
    log, _ = measure([(600, 0), (3, -4.4), (600, 0)])
    with pytest.raises(NoPulsesError):
        find_levels(replace(log, time_s=np.cumsum(log.current_a == 0, dtype=float)))
