from dataclasses import replace

import pytest

from cellbench.models.hppc import analyse, usable_energy
from cellbench.reports import write_hppc_report, write_report
from tests.models.synthetic import (
    SAMSUNG,
    drive_steps,
    hppc_steps,
    measure,
    only_sweep,
    with_arrhenius,
)
from tests.reports.runs import Page


def report(tmp_path, log):
    write_report(tmp_path / "page.html", log)
    return Page(tmp_path / "page.html")


def test_the_plots_and_the_table_hold_the_results(tmp_path):
    log = measure(hppc_steps(4, 600))[0]
    write_hppc_report(tmp_path / "alone.html", analyse([log]))
    results = only_sweep(log)
    milliohms = [1000 * c.pulse.resistance_ohm for c in results.discharge]
    for page in (report(tmp_path, log), Page(tmp_path / "alone.html")):
        resistances = page.lines("Pulse resistance")
        assert list(resistances) == ["Discharge, 4.4 A, 10 s", "Charge, 3.3 A, 10 s"]
        assert resistances["Discharge, 4.4 A, 10 s"] == pytest.approx(milliohms)
        powers_w = page.lines("Pulse power capability")["Charge"]
        assert powers_w == pytest.approx([c.power_w for c in results.charge])
        energies_wh = [row.energy_wh for row in usable_energy(results)]
        assert page.lines("Usable energy")["Usable energy"] == pytest.approx(energies_wh, abs=1e-4)
        assert any(f"{milliohms[0]:.2f}" in row for row in page.rows)
        assert "The capacity is taken as" in page.text


@pytest.mark.parametrize(
    "steps",
    [drive_steps(600), [(300, -1.1), (900, 0)] * 5, hppc_steps(1, 600)],
    ids=["drive", "titration", "one level"],
)
def test_other_logs_have_no_such_section(tmp_path, steps):
    assert "HPPC" not in report(tmp_path, measure(steps)[0]).text


def test_a_wrong_capacity_costs_only_this_section(tmp_path):
    log = replace(measure(hppc_steps(4, 600))[0], run={"bench": {"battery": {"capacity_ah": 0.2}}})
    page = report(tmp_path, log)
    assert "far more than the capacity" in page.text
    assert page.lines("Voltage")


def test_several_temperatures_are_plotted_side_by_side(tmp_path):
    model = with_arrhenius(SAMSUNG, 2500)
    results = analyse([measure(hppc_steps(4, 300), model, ambient_c=c)[0] for c in (25, 5, 40)])
    write_hppc_report(tmp_path / "page.html", results)
    page = Page(tmp_path / "page.html")
    lines = page.lines("Discharge resistance")
    assert list(lines) == ["25 °C", "5 °C", "40 °C"]
    for line, sweep in zip(lines.values(), results.sweeps, strict=True):
        assert line == pytest.approx([1000 * c.pulse.resistance_ohm for c in sweep.discharge])
    for watts in page.lines("Discharge power against temperature").values():
        assert watts[0] < watts[1] < watts[2]
