"""`fit`, `hppc` and `compare` call a point full only if nothing says otherwise."""

from dataclasses import replace

import numpy as np
import pytest

import cellbench
from cellbench.cli.fit_summary import summary
from cellbench.comparison.reference import reference_of
from cellbench.errors import InputError
from cellbench.estimators import estimate
from cellbench.logs import labels, read_log
from cellbench.models import Fit, export, fit, load_model
from cellbench.models.fullness import top_of
from cellbench.models.hppc import find_levels
from tests.models.synthetic import SAMSUNG, drive_steps, hppc_steps, measure
from tests.rig import SOURCE, bench_data, perform

LFP = load_model("a123-26650")
PART, PART_SOC = measure([(60, 0), *drive_steps(1500)], soc=0.6, noise=1)


def with_bms(log, soc):
    return replace(log, columns={labels.BMS_SOC: soc})


def top(log, capacity_ah=2.2):
    charge_ah = np.cumsum(log.current_a * log.interval_s) / 3600
    row = int(charge_ah.argmax())
    return top_of(log, charge_ah, row, log.voltage_v[row], capacity_ah).soc


def test_a_short_run_of_a_half_full_pack_is_refused(tmp_path):
    steps = ["Rest for 3 s", "Discharge at 1C for 10 s", "Rest for 3 s", "Discharge at 2C for 10 s"]
    perform(
        tmp_path, steps, bench_data(SOURCE, battery={"series": 2}, simulation={"initial_soc": 0.6})
    )
    with pytest.raises(InputError, match=r"spans 0\.8\d % .* Measure a discharge from full"):
        fit([log := read_log(tmp_path / "run")])
    assert top(replace(log, voltage_v=log.cell_voltage_v, series=1)) == pytest.approx(0.6, abs=0.01)


def test_the_bms_or_the_user_places_a_log_that_is_never_full():
    for found in (
        fit([with_bms(PART, PART_SOC)], 2.2, pairs=2),
        fit([PART], 2.2, pairs=2, initial_soc=0.6),
    ):
        assert any("never full" in note and "60.0 %" in note for note in found.notes)
        assert abs(estimate(PART, found.model).soc - PART_SOC)[100:].max() < 0.015
        assert found.model.covers.soc[1] == 0.6


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (PART, {"capacity_ah": 2.2}, "never full: a cell is at 3.8.* give --initial-soc"),
        (PART, {"capacity_ah": 2.2, "method": "relaxation"}, "never full"),
        (PART, {"capacity_ah": 2.2, "initial_soc": 0.05}, "only at 5%"),
        (measure([(60, 0), *drive_steps(900)])[0], {}, "not the capacity.* give --capacity"),
    ],
)
def test_what_the_data_cannot_show_is_refused(log, options, words):
    with pytest.raises(InputError, match=words):
        fit([log], **options)


def test_each_witness():
    def of(model, soc, **facts):
        return replace(measure([(60, 0), (900, -2.2)], model, soc)[0], facts=facts)

    assert top(of(SAMSUNG, 1)) == top(of(LFP, 1)) == top(of(SAMSUNG, 0.8, full_v=4.0)) == 1
    assert top(of(SAMSUNG, 0.8)) is top(of(LFP, 0.6)) is top(of(SAMSUNG, 1, full_v=4.35)) is None
    assert top(of(SAMSUNG, 0.3)) is None  # as high as a full LFP cell, but with no plateau
    flat, soc = measure([(60, 0), (900, -2.2)], LFP, 0.9)
    assert top(with_bms(flat, soc), 2.58) == pytest.approx(0.9)
    assert top(with_bms(of(SAMSUNG, 1, full_v=4.2), soc - 0.3)) == 1  # a BMS that has drifted
    assert top(with_bms(of(SAMSUNG, 0.6), soc + 0.1)) is None


def test_a_charge_that_tapers_at_a_lower_voltage_is_full():
    log = measure([(100, 2.2), *((10, a) for a in np.geomspace(2.2, 0.1, 20)), (9, 0)], soc=0.7)[0]
    assert top(replace(log, voltage_v=np.minimum(log.voltage_v + 0.2, 4.0))) == 1


def test_hppc_from_half_charge():
    log, soc = measure(hppc_steps(rest_s=200)[:16], soc=0.6)
    true = find_levels(log, 2.2, 0.6).soc
    assert find_levels(with_bms(log, soc), 2.2).soc == pytest.approx(true, abs=0.002)
    rough = find_levels(log, 2.2)
    assert "ROUGH" in rough.notes[-1] and rough.soc == pytest.approx(true, abs=0.1)


def test_compare_does_not_trust_a_model_that_calls_half_charge_full():
    shifted = replace(SAMSUNG, ocv_soc=tuple(soc + 0.4 for soc in SAMSUNG.ocv_soc))
    assert "probably WRONG" in reference_of(PART, shifted, None).account
    assert reference_of(with_bms(PART, PART_SOC), shifted, None).soc == pytest.approx(
        PART_SOC, abs=0.005
    )


def test_python_tells_the_fits_notes(caplog):
    cellbench.fit(PART, capacity_ah=2.2, initial_soc=0.6)
    assert "never full: initial_soc=0.6 says so" in caplog.text and "is a guess" in caplog.text


def test_tables_beyond_the_fitted_range_are_marked(tmp_path):
    model = load_model("panasonic-18650pf")
    export.write_tables(export.tabulated(model, [0, 0.5], [25, 45]), tmp_path / "tables.csv")
    header, *rows = (line.split(",") for line in (tmp_path / "tables.csv").read_text().splitlines())
    assert [float(row[header.index("Extrapolated / 1")]) for row in rows] == [1, 0, 1, 1]
    assert "extrapolated" in export.coverage_notes(model)[0]


def test_a_coin_cell_is_shown_in_ohms():
    shown = "\n".join(summary(Fit(SAMSUNG.scaled(0.004), [], [])))
    assert " ohm (" in shown and "mohm" not in shown and "e+" not in shown


@pytest.mark.long
def test_pairs_of_nearly_one_time_constant_are_merged(measured_data):
    logs = [read_log(path) for path in sorted(measured_data.glob("aged/cs2-35_new_*"))]
    for chosen in (logs, logs[:1], logs[1:]):
        tau_s = [pair.tau_s[0] for pair in fit(chosen).model.pairs]
        assert (np.diff(np.log(tau_s)) > np.log(1.5)).all()
