import json
import math
from dataclasses import replace

import numba
import numpy as np
import pytest

from cellbench.errors import InputError
from cellbench.estimators import estimate, make_estimator
from cellbench.models.compiled import kernel
from tests.models.synthetic import SAMSUNG, drive_steps, measure

each_method = pytest.mark.parametrize("name", ["coulomb", "ekf"])


def samples(log):
    return [(*row, None) for row in zip(log.time_s, log.current_a, log.voltage_v, strict=True)]


@each_method
@pytest.mark.parametrize("initial_soc", [None, 0.5])
def test_live_steps_equal_a_replay_even_across_a_restore(name, initial_soc):
    """This also shows that a replay uses no later row."""
    log, _ = measure(drive_steps(200), noise=1)
    log.voltage_v[[0, 50]] = np.nan
    live = []
    estimator = make_estimator(name, SAMSUNG, initial_soc)
    for row, sample in enumerate(samples(log)):
        if row in (0, 100):
            saved = json.dumps(estimator.state(), allow_nan=False)
            estimator = make_estimator(name, SAMSUNG)
            estimator.restore(json.loads(saved))
        live.append(estimator.step(*sample))
    replayed = estimate(log, SAMSUNG, name, initial_soc)
    np.testing.assert_array_equal([e.soc for e in live], replayed.soc)
    assert live[-1].sigma == (replayed.sigma[-1] if estimator.has_sigma else None)


def test_coulomb_counts_exactly_with_efficiency():
    model = replace(SAMSUNG, coulombic_efficiency=0.9)
    log, soc = measure(drive_steps(600), model, soc=0.8)
    np.testing.assert_allclose(estimate(log, model, "coulomb", 0.8).soc, soc, atol=1e-12)


@each_method
def test_a_rested_voltage_gives_the_start(name):
    log, _ = measure([(5, 0)], soc=0.37)
    assert estimate(log, SAMSUNG, name).soc == pytest.approx(0.37, abs=0.001)


@pytest.mark.parametrize("period_s", [0.1, 5])
@pytest.mark.parametrize(("true", "told"), [(1, 0), (0.7, 1), (0.7, 0.2)])
def test_ekf_recovers_from_a_wrong_start_an_offset_and_an_aged_cell(period_s, true, told):
    aged = replace(SAMSUNG, r0_ohm=((0.042, 0.042),))
    log, soc = measure(drive_steps(), aged, true, period_s, noise=1, offset_a=0.055)
    found, sigma = estimate(log, SAMSUNG, "ekf", told)
    error = abs(found - soc)[log.time_s > 150]
    assert error.max() < 0.02
    assert (error < 3 * sigma[log.time_s > 150]).all()


@each_method
def test_bad_samples_do_no_lasting_harm(name):
    log, soc = measure(drive_steps(600))
    estimator = make_estimator(name, SAMSUNG, 1.0)
    for row, (time_s, current_a, voltage_v, _) in enumerate(samples(log)):
        if row % 100 == 52:
            estimator.step(math.nan, math.inf, math.nan, math.nan)
            estimator.step(time_s - 0.5, math.nan, 0.0, None)
        last = estimator.step(time_s, current_a, voltage_v, None)
    assert last.soc == pytest.approx(soc[-1], abs=0.003)


@each_method
def test_no_charge_is_counted_over_a_skipped_gap(name):
    log, soc = measure([(600, -2)])
    estimator = make_estimator(name, SAMSUNG, 1.0)
    estimator.replay(log)
    estimator.skip_to(90_000)
    loaded_v = SAMSUNG.circuit(soc[-1], 25, -2).ocv_v - 2 * 0.0377
    assert estimator.step(90_000.1, -2, loaded_v, 25).soc == pytest.approx(soc[-1], abs=0.002)


def test_another_method_s_state_is_refused():
    with pytest.raises(InputError, match="saved state"):
        make_estimator("ekf", SAMSUNG).restore(make_estimator("coulomb", SAMSUNG).state())


def test_a_kernel_works_where_nothing_can_be_cached():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # with no source file, numba finds no cache folder
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(scope["double"])
    assert kernel(scope["double"])(2) == 4
