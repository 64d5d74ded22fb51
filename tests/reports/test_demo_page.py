import pytest

from cellbench.logs import read_log
from cellbench.models import CellModel, Fit, LogFit, Pair
from cellbench.reports import write_demo_report
from tests.reports.runs import Page, write_run


def test_the_page_gives_the_figures_of_its_inputs(tmp_path):
    hppc = read_log(write_run(tmp_path / "hppc", outcome={"status": "tripped", "reason": "hot"}))
    drive = read_log(write_run(tmp_path / "drive"))
    pairs = (Pair((30, 30), ((0.02, 0.02),)),)
    model = CellModel("cell", 2.0, 4.2, 2.75, (0, 1), ((3.0, 4.0),), (0, 1), ((0.05, 0.04),), pairs)
    fit = Fit(model, [LogFit(hppc, 0.9, hppc.voltage_v + 0.003, 0.003)], ["Few pulses."])
    write_demo_report(tmp_path / "demo.html", hppc, fit, drive)

    page = Page(tmp_path / "demo.html")
    assert "The cell is simulated." in page.text
    assert "Tripped. Hot." in page.text
    assert "Few pulses." in page.text
    assert "at 50% when it was at 90%" in page.text
    assert "where the simulator had 90.0%" in page.text
    assert page.facts["Fit, RMS voltage error"] == "3.0 mV"
    assert page.facts["ekf, within 2 points after"] == "1 min"
    assert ["coulomb", "40.00", "never", "40.00", "-40.00", "\N{EN DASH}"] in page.rows
    assert list(page.lines("State of charge")) == ["ekf", "coulomb", "BMS", "truth"]
    assert page.lines("Resistances")["R0"][::200] == [50, 45, 40]
    unseen = [figure for title, figure in page.plots if title == "Voltage"][-1]
    assert unseen["data"][1]["y"][-1] == pytest.approx(3.6 + 0.044 + 0.02)  # OCV, R0 and R1 at 1 A
