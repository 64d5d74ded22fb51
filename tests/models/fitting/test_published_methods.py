import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from typer.testing import CliRunner

from cellbench.cli.app import app
from cellbench.errors import InputError
from cellbench.logs import read_log
from cellbench.models import fit, load_model, model_from_json, model_json, predict
from cellbench.models.bulk_surface import as_thevenin
from cellbench.models.cell import PackCell
from cellbench.models.fitting import bulk_surface
from cellbench.models.fitting.initial_soc import prepared
from cellbench.models.fitting.polynomial import with_polynomial_ocv
from tests.models.synthetic import SAMSUNG, drive_steps, hppc_steps, measure, save

PACK = load_model("bulk-surface-105ah")
PACK_HPPC = hppc_steps(9, 200, capacity_ah=105)
ONE_PULSE = [(60, 0), (300, -2.15), (1700, 0)]
SAMSUNG_OCV = (14.7958, -36.6148, 29.2355, -6.2817, -1.6476, 1.2866, 3.4049)
BY_LEVEL = ["bulk-surface", "relaxation"]


def circuit(model, soc, temperature_c=25):
    _, r0_ohm, pairs = model.circuit(soc, temperature_c, 0.0)
    return [r0_ohm, *(value for pair in pairs for value in pair)]


def reloaded(model):
    return model_from_json(json.loads(json.dumps(model_json(model))), "model.json")


def at(log, temperature_c):
    return replace(log, temperature_c=np.full(len(log.time_s), float(temperature_c)))


@pytest.fixture(scope="module")
def pack_log():
    return measure(PACK_HPPC, PACK)[0]


@pytest.fixture(scope="module")
def samsung_log():
    return measure(hppc_steps(9, 900))[0]


def test_the_equivalent_follows_the_published_equations():
    cb, cc, re, rc, rt = 58002, 69.45, 7.83e-3, 7.83e-3, 3.91e-3
    s = re + rc
    rates = np.array([[-1 / cb, 1 / cb, rc / cb], [1 / cc, -1 / cc, re / cc], [0, 0, 0]]) / s
    step = expm(0.2 * rates)[:2]
    log, _ = measure([(4, -105), (3, 0), (4, 105)], PACK, period_s=0.2)
    state, expected_v = np.full(2, 65.3 - 0.4 * 105 * 3600 / (cb + cc)), []
    for current_a in log.current_a:
        state = step @ [*state, current_a]
        expected_v.append((rc * state[0] + re * state[1]) / s + (rt + re * rc / s) * current_a)
    # 0.1 % of SoC moves the pack's tables a little, and the equations here have them fixed.
    assert 16 * predict(log, PACK, 0.5) == pytest.approx(expected_v, abs=0.004)
    assert 16 * PACK.circuit(0.9, 25, 0).ocv_v == pytest.approx(65.3)


def test_bulk_surface_recovers_the_five_tables(pack_log):
    model = fit([pack_log], 105, method="bulk-surface").model
    assert model.resistance_soc == pytest.approx(PACK.resistance_soc, abs=0.002)
    # The published Rt is up to 2.4 % from half of R0, which the terminals cannot show.
    assert np.array(model.bulk_surface) == pytest.approx(np.array(PACK.bulk_surface), rel=0.04)
    for soc in (0.1, 0.35, 0.9):
        assert circuit(model, soc) == pytest.approx(circuit(PACK, soc), rel=0.005)
    assert reloaded(model) == model


def test_bulk_surface_meets_the_published_errors_with_noise():
    log, soc = measure(PACK_HPPC, PACK, noise=1, offset_a=0.1)
    result = fit([log], 105, method="bulk-surface")
    error = abs(result.per_log[0].predicted_v / log.voltage_v - 1)
    first = np.flatnonzero((log.current_a < -200) & (soc < 0.51))[0]
    assert error[first : first + 60].mean() < 0.0013
    assert circuit(result.model, 0.5) == pytest.approx(circuit(PACK, 0.5), rel=0.1)
    drive, _ = measure(drive_steps(capacity_ah=105), PACK, soc=0.9, noise=1, seed=1)
    assert abs(predict(drive, result.model, 0.9) / drive.voltage_v - 1).mean() < 0.0045


def test_bulk_surface_stays_near_its_first_values(samsung_log, monkeypatch):
    def tables():
        return np.array(fit([samsung_log], 2.2, method="bulk-surface").model.bulk_surface)

    bounded = tables()
    monkeypatch.setattr(bulk_surface, "LEEWAY", 1e-9)
    moved = abs(bounded / tables() - 1)
    assert 0.14 < moved.max() < 0.16


@pytest.mark.parametrize(
    ("noise", "lag", "period_s", "within"),
    [(0, 0, 1.0, 0.002), (1, 0, 1.0, 0.1), (0, 1, 0.2, 0.02)],
)
def test_one_relaxation_gives_the_true_amplitudes(noise, lag, period_s, within):
    # The slow pair is only 92 % charged by the pulse.
    log, _ = measure(ONE_PULSE, soc=0.6, noise=noise, lag=lag, period_s=period_s)
    model = fit([log], 2.2, initial_soc=0.6, method="relaxation").model
    assert circuit(model, 0.95) == pytest.approx(circuit(SAMSUNG, 0.5), rel=within)


@pytest.mark.parametrize(
    "steps",
    [
        hppc_steps(4, 900),
        [(600, 0), *[(660, -0.22), (900, 0)] * 6],
        [(600, 0), *[(10, -4.4), (900, 0), (300, 2.2), (900, 0)]],
    ],
    ids=["hppc", "gitt", "charge"],
)
def test_relaxation_follows_resistance_over_soc(steps):
    rising = replace(SAMSUNG, r0_ohm=((0.06, 0.03),))
    log, soc = measure(steps, rising, soc=0.9 if steps[-2][1] > 0 else 1.0)
    model = fit([log], 2.2, method="relaxation").model
    assert len(model.resistance_soc) >= 2
    for level in model.resistance_soc:
        true = circuit(rising, level + soc.max() - 1)
        assert circuit(model, level) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("method", BY_LEVEL)
def test_each_temperature_gets_its_tables(method):
    warm = PACK if method == "bulk-surface" else SAMSUNG
    cold = warm.of_cell(PackCell(1, 1.6, 1))
    steps = hppc_steps(4, 600, capacity_ah=warm.capacity_ah)
    logs = [at(measure(steps, cold)[0], 0), at(measure(steps, warm)[0], 25)]
    model = fit(logs, warm.capacity_ah, method=method).model
    assert model.temperature_c == (0, 25)
    assert circuit(model, 0.6, 25) == pytest.approx(circuit(warm, 0.6), rel=0.02)
    assert circuit(model, 0.6, 0) == pytest.approx(circuit(cold, 0.6), rel=0.02)
    assert reloaded(model) == model


def test_a_log_without_pulses_is_placed_and_judged(pack_log):
    drive, _ = measure(drive_steps(1000, capacity_ah=105), PACK, soc=0.7)
    result = fit([drive, pack_log], 105, method="bulk-surface")
    assert result.per_log[0].initial_soc == pytest.approx(0.7, abs=0.005)
    assert any("gives no resistances" in note for note in result.notes)


def test_a_sparse_rest_is_noted():
    log, _ = measure([(60, 0), (300, -2.15), (1700, 0)], period_s=10.0)
    assert any("R0 includes" in note for note in fit([log], 2.2, method="relaxation").notes)


@pytest.mark.parametrize("method", BY_LEVEL)
def test_no_pulses_says_what_to_measure(method):
    with pytest.raises(InputError, match=r"(?s)holds no .*cellbench run"):
        fit([measure(drive_steps(1000))[0]], 2.2, method=method)


def test_the_polynomial_recovers_the_published_curve(samsung_log):
    traces, _ = prepared([samsung_log], 2.2, [])
    exact = with_polynomial_ocv(SAMSUNG, 6, traces, [1.0], [])
    assert exact.ocv_polynomial.coefficients[0] == pytest.approx(SAMSUNG_OCV, abs=0.03)

    model = fit([samsung_log], 2.2, method="relaxation", ocv_degree=6).model
    soc = np.linspace(0, 0.9, 50)  # above, two rests do not show the curve's bend
    found_v = np.polyval(model.ocv_polynomial.coefficients[0], soc)
    assert found_v == pytest.approx(np.polyval(SAMSUNG_OCV, soc), abs=0.002)
    assert [model.circuit(z, 25, 0).ocv_v for z in soc] == pytest.approx(found_v, abs=1e-4)
    assert model.circuit(-0.05, 25, 0).ocv_v < 3.0
    assert model.circuit(1.02, 25, 0).ocv_v > 4.3


@pytest.mark.long
def test_the_whole_log_fit_takes_a_polynomial_too(samsung_log):
    model = fit([samsung_log], 2.2, ocv_degree=6).model
    soc = np.linspace(0, 1, 50)
    found_v = np.polyval(model.ocv_polynomial.coefficients[0], soc)
    assert found_v == pytest.approx(np.polyval(SAMSUNG_OCV, soc), abs=0.002)


@pytest.mark.parametrize("degree", [1, 4, 9, 12])
@pytest.mark.parametrize("name", ["a123-26650", "panasonic-18650pf"])
def test_the_polynomial_rises_where_a_free_one_would_not(samsung_log, name, degree):
    traces, _ = prepared([samsung_log], 2.2, [])
    model = with_polynomial_ocv(load_model(name).scaled(2.2), degree, traces, [1.0], [])
    for coefficients in model.ocv_polynomial.coefficients:
        assert len(coefficients) == degree + 1
        assert np.diff(np.polyval(coefficients, np.linspace(0, 1, 201))).min() > 0
    assert reloaded(model) == model


def test_a_narrow_log_refuses_a_high_degree():
    with pytest.raises(InputError, match="too little for a polynomial of degree 12"):
        fit([measure(ONE_PULSE, noise=1)[0]], 2.2, ocv_degree=12, method="relaxation")


def test_another_size_keeps_the_tables_in_step():
    small = PACK.scaled(2.5)
    r0_ohm, pair = as_thevenin(small.bulk_surface)
    assert np.array(r0_ohm) == pytest.approx(np.array(small.r0_ohm))
    assert pair.r_ohm[0] == pytest.approx(small.pairs[0].r_ohm[0])
    assert pair.tau_s == pytest.approx(PACK.pairs[0].tau_s)


@pytest.mark.parametrize(
    ("part", "key", "value", "problem"),
    [
        ("resistance", "cc_f", [1.0, 2.0], "cc_f has 2 values"),
        ("resistance", "rt_ohm", [0.0] * 9, "resistance.rt_ohm"),
        ("resistance", "cc_f", [[900.0] * 9, [1200.0] * 9], "same time constant"),
        ("resistance", "pairs", [], "resistance.pairs"),
        ("ocv", "polynomial", {"soc": [0, 1], "coefficients": [1, 3]}, "change both"),
    ],
)
def test_bad_files_are_refused(part, key, value, problem):
    content = model_json(PACK) | {"temperature_c": [0, 25]}
    content[part][key] = value
    with pytest.raises(InputError, match=problem):
        model_from_json(content, "model.json")


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"method": "bulk-surface", "pairs": 2}, "does not go with"),
        ({"method": "relaxation", "pairs": 3}, "does not go with"),
        ({"method": "relax"}, "relaxation"),
        ({"ocv_degree": 0}, "1 to 12"),
    ],
)
def test_bad_options_are_refused(pack_log, options, problem):
    with pytest.raises(InputError, match=problem):
        fit([pack_log], 105, **options)


def test_the_command_prints_and_stores_both(pack_log, tmp_path):
    log, out = save(pack_log, tmp_path / "hppc.csv"), tmp_path / "cell.json"
    options = ["--capacity", "105", "--method", "bulk-surface", "--ocv-degree", "2"]
    shown = CliRunner().invoke(app, ["fit", str(log), *options, "-o", str(out)]).stdout
    content = json.loads(out.read_text())
    assert content["kind"] == "bulk-surface"
    assert content["resistance"].keys() == {"soc", "cb_f", "cc_f", "re_ohm", "rc_ohm", "rt_ohm"}
    assert "Rt, mohm" in shown
    assert ", ".join(map(str, content["ocv"]["polynomial"]["coefficients"])) in shown


@pytest.mark.long
@pytest.mark.parametrize("method", BY_LEVEL)
@pytest.mark.parametrize(
    ("names", "worst_v"),
    [
        (["leaf-cell/hppc_25C"], 0.02),
        (["panasonic-18650pf/hppc_with_gaps_25C", "panasonic-18650pf/hppc_10C"], 0.025),
    ],
    ids=["leaf", "panasonic"],
)
def test_measured_pulse_tests(measured_data, method, names, worst_v):
    logs = [read_log(measured_data / "cells" / f"{name}.csv.gz") for name in names]
    result = fit(logs, method=method)
    assert max(entry.rmse_v for entry in result.per_log) < worst_v
    assert len(result.model.temperature_c) == len(logs)
    assert reloaded(result.model) == result.model
