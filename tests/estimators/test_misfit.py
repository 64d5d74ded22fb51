"""A model that the voltage contradicts is named, and a right one is not."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cellbench
from cellbench.estimators import estimate, make_estimator
from cellbench.logs import labels
from cellbench.models import load_model
from cellbench.models.cell import Coverage, PackCell
from rigs.misfit import LOGS, logs_of, made_harder, mistaken, warned_after
from tests.models.synthetic import SAMSUNG, drive_steps, measure
from tests.plugins import Counter

LFP = load_model("a123-26650").scaled(2.2)
STEPS = [(60, 0), *drive_steps(4400)]
DRIVE, TRUTH = measure(STEPS, noise=1, period_s=2.5)


def sized(capacity_ah, log=DRIVE):
    return replace(log, facts={"capacity_ah": capacity_ah})


def counted_as(told, true):
    return replace(DRIVE, voltage_v=true * DRIVE.voltage_v, series=told)


@pytest.mark.parametrize(
    ("log", "model", "likely"),
    [
        (sized(1.1), SAMSUNG, "a larger capacity (its resistance suits about 2.2 Ah)"),
        (sized(4.4), SAMSUNG, "a smaller capacity (its resistance suits about 2.2 Ah)"),
        (sized(8.8), SAMSUNG, "a smaller capacity"),
        (DRIVE, LFP, "another chemistry"),
        (measure(STEPS, LFP, period_s=2.5)[0], SAMSUNG, "another chemistry such as LFP"),
        (counted_as(11, 12), SAMSUNG, "another series count (the voltage suits 12, not 11)"),
        (counted_as(5, 4), SAMSUNG, "another chemistry such as LFP, or another series count"),
    ],
)
def test_a_wrong_model_is_named_and_default_widens_its_sigma(log, model, likely):
    found = estimate(log, model)
    assert f"Likely cause: {likely}" in found.warning
    assert found.sigma[log.time_s >= found.misfit.time_s].min() > 0.14
    assert ("does not give its capacity" in found.warning) == (not log.facts)


@pytest.mark.parametrize("estimator", ["coulomb", "ekf", Counter])
def test_every_estimator_finds_the_same(estimator):
    with pytest.warns(UserWarning, match="does not fit") as caught:
        for each in ("default", estimator):
            cellbench.estimate(DRIVE, SAMSUNG, estimator=each, capacity_ah=1.1)
    assert str(caught[0].message) == str(caught[1].message)


def test_compare_warns_too():
    found = cellbench.compare(DRIVE, SAMSUNG, estimators="coulomb", capacity_ah=1.1)
    assert "a larger capacity" in found.notes["Warning"]
    assert "Warning" not in cellbench.compare(DRIVE, SAMSUNG, estimators="coulomb").notes


def test_an_aged_cell_a_wrong_start_and_a_swapped_cell_are_no_misfit():
    aged = SAMSUNG.of_cell(PackCell(0.75, 2.0, 1.0))
    log = measure([(60, 0), *drive_steps(3500)], aged, noise=1, period_s=2.5, offset_a=0.05)[0]
    assert estimate(log, SAMSUNG, initial_soc=0.2).warning is None
    twice = replace(
        DRIVE,
        time_s=2.5 * np.arange(2 * len(TRUTH)),
        current_a=np.tile(DRIVE.current_a, 2),
        voltage_v=np.tile(DRIVE.voltage_v, 2),
    )
    assert estimate(twice, SAMSUNG).warning is None


def test_a_short_fault_of_the_sensor_is_no_misfit():
    voltage_v = np.where(abs(DRIVE.time_s - 1000) < 40, 5.5, DRIVE.voltage_v)
    assert estimate(replace(DRIVE, voltage_v=voltage_v), SAMSUNG).warning is None


def test_steps_find_what_a_replay_does_through_a_saved_state():
    whole, live = estimate(sized(1.1), SAMSUNG), cellbench.live_estimator(SAMSUNG, capacity_ah=1.1)
    sigmas = []
    for row, sample in enumerate(zip(DRIVE.time_s, DRIVE.current_a, DRIVE.voltage_v, strict=True)):
        if row == 300:
            assert live.misfit is None
            saved, live = live.state(), cellbench.live_estimator(SAMSUNG, capacity_ah=1.1)
            live.restore(json.loads(json.dumps(saved)))
        sigmas.append(live.step(*sample).sigma)
    assert sigmas == whole.sigma.tolist() and live.misfit in whole.warning


def test_a_pack_taken_for_one_cell_is_named_though_no_voltage_is_used():
    live = make_estimator("default", SAMSUNG)
    for second in range(130):
        assert np.isnan(live.step(second, 0, 15.9).soc)
    assert "the voltage suits 4, not 1" in live.misfit


def test_beyond_the_fitted_range_the_sigma_is_wide():
    found = estimate(DRIVE, replace(SAMSUNG, covers=Coverage((0.7, 1.0), (-4, 1), None)))
    assert "fitted from 70 to 100 %" in found.notes[0]
    assert found.sigma[TRUTH < 0.4].min() > 0.1 > 5 * found.sigma[abs(TRUTH - 0.8) < 0.1].max()
    assert labels.SOC_SIGMA in found.labels


@pytest.mark.long
@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650"])
def test_measured_cells(measured_data, name):
    model = load_model(name)
    for log in logs_of(measured_data, *LOGS[name]):
        if "hppc" in log.source.name or "cycle1" in log.source.name:
            continue  # the benchmark has them
        size_ah = model.capacity_ah
        assert {warned_after(each, model, size_ah) for each in made_harder(log, size_ah)} == {None}
        if log.source.name.startswith(("us06_25C", "udds")):
            for kind, pairing in mistaken(log, model).items():
                assert warned_after(*pairing, size_ah) is not None, kind
