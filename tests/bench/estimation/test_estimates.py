"""Live estimates: a pack's cells, several methods side by side, and plug-ins."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from cellbench.bench.estimation import plugin_process
from cellbench.bench.estimation.plugin_process import PluginProcess
from cellbench.bench.recording.subscribers import Status
from cellbench.cli.display import _pack
from cellbench.errors import InputError
from cellbench.logs import labels, read_log
from cellbench.models import save_model
from cellbench.models.cell import PackCell
from cellbench.reports import soc_errors, write_report
from tests import plugins
from tests.bench.rigs import DRAIN, listen, resume, stop_after
from tests.models.synthetic import SAMSUNG
from tests.reports.runs import Page
from tests.rig import SOURCE, bench_data, perform


def warnings_of(result):
    return [event["message"] for event in result.events if event["kind"] == "warning"]


@pytest.mark.long
def test_an_unbalanced_pack_of_96_is_followed_cell_by_cell(tmp_path):
    draws = np.random.default_rng(0).normal(1, (0.03, 0.1, 0.02), (96, 3))
    draws[40], draws[70] = (0.85, 1.3, 0.92), (1, 1, 1.12)
    save_model(replace(SAMSUNG, cells=tuple(PackCell(*d) for d in draws)), tmp_path / "pack.json")
    battery = {"series": 96, "model": "pack.json"}
    data = bench_data({}, battery=battery, simulation={"faults": [DRAIN | {"at_s": 10}]})
    result = listen(tmp_path, data, 31, estimators=["ekf", "coulomb"], initial_soc=0.9)
    cells = result.simulator.battery.cells
    found = [result.data[labels.cell_soc(n + 1)][-1] for n in range(96)]
    assert found == pytest.approx([cell.soc for cell in cells], abs=0.015)
    left = min(cell.soc * cell.capacity_ah for cell in cells)
    room = min((1 - cell.soc) * cell.capacity_ah for cell in cells)
    assert result.data[labels.USABLE_SOC][-1] == pytest.approx(left / (left + room), abs=0.02)
    status = [news for news in result.news if isinstance(news, Status)][-1]
    assert (status.pack.first_empty, status.pack.first_full) == (41, 71)
    assert _pack(status)[1].startswith("cell 41 empties first")
    write_report(tmp_path / "report.html", read_log(tmp_path / "run"))
    page = Page(tmp_path / "report.html")
    assert page.facts["Fills first"].startswith("cell 71")
    assert list(page.lines("SoC of the cells")) == ["Highest of 96", "Lowest", "Usable"]


def test_methods_with_options_stay_apart_through_resume_and_report(tmp_path):
    names = ["ekf", "ekf: soc_drift = 0.5, load_error=0.1", "ekf:soc_drift=.05", "ekf:", "coulomb"]
    data = bench_data(SOURCE, battery={"series": 3}, simulation={"spread": 0.03})
    steps = ["Discharge at 1C for 20 s"]
    before = perform(tmp_path, steps, data, stop_after(10), estimators=names)
    saved = json.loads((tmp_path / "run" / "state.json").read_text())["estimators"]
    assert saved["ekf"]["kept"] == 4
    result, joint = resume(tmp_path / "run"), len(before.time_s)
    assert result.outcome.exit_code == 0 and not warnings_of(result)
    for label in (labels.USABLE_SOC, labels.cell_soc(3), "SoC ekf:soc_drift=.05 / 1"):
        assert result.data[label][joint] == pytest.approx(before.data[label][-1], abs=0.005)
    sigmas = [values[-1] for label, values in result.data.items() if "Sigma" in label]
    assert len(set(sigmas)) == 3
    assert [error.name for error in soc_errors(read_log(tmp_path / "run"))] == [
        *("ekf", "ekf:soc_drift=0.5 load_error=0.1", "ekf:soc_drift=.05", "coulomb", "BMS")
    ]


@pytest.mark.long
def test_a_plugin_follows_a_pack_live_and_resumes(tmp_path, monkeypatch):
    plugins.install(tmp_path, monkeypatch, mine="tests.plugins:Counter")
    data = bench_data(SOURCE, battery={"series": 2})
    options = {"estimators": ["mine", "coulomb"], "initial_soc": 0.7}
    perform(tmp_path, ["Discharge at 1C for 20 s"], data, stop_after(10), **options)
    result = resume(tmp_path / "run")
    assert not warnings_of(result)
    for label in (labels.SOC, labels.cell_soc(2), labels.USABLE_SOC):
        np.testing.assert_allclose(result.data[label], result.data["SoC coulomb / 1"], atol=2e-5)


@pytest.mark.long
def test_bad_plugins_are_dropped_and_the_test_goes_on(tmp_path, monkeypatch):
    faults = {
        "Crashes": "ended its own process",
        "Percent": "returned 5",
        "Slow": "too slow",
        "Hangs": "gave no answer",
        "CannotSave": "to save its state",
        "Absent": "cannot be loaded",
    }
    plugins.install(tmp_path, monkeypatch, **{name: f"tests.plugins:{name}" for name in faults})
    names = [*map(str.lower, faults), "coulomb"]
    data = bench_data(SOURCE, simulation={"initial_soc": 0.55})
    result = perform(tmp_path, ["Discharge at 1C for 10 s"], data, estimators=names)
    assert result.outcome.exit_code == 0
    assert len(warnings_of(result)) == len(faults)
    for name, words in faults.items():
        assert any(f"'{name.lower()}'" in w and words in w for w in warnings_of(result)), name
    assert np.isnan(result.data["SoC slow / 1"][-1])
    assert np.isfinite(result.data["SoC coulomb / 1"]).all()


@pytest.mark.long
def test_in_real_time_a_late_answer_is_not_waited_for(tmp_path, monkeypatch):
    plugins.install(tmp_path, monkeypatch, mine="tests.plugins:Hangs")
    with pytest.raises(InputError, match="no option"):
        PluginProcess("mine:gian=2", SAMSUNG, 0.5, 0)
    plugin = PluginProcess("mine", SAMSUNG, 0.5, 0)
    plugin.is_patient = True
    answers = [plugin.step(second, 2.2, 3.8).soc for second in range(20)]
    plugin.is_patient = False
    assert plugin.step(20, 2.2, 3.8).soc == answers[-1] > answers[0]
    time.sleep(plugin_process.MOST_BEHIND_S)
    with pytest.raises(InputError, match="gave no answer"):
        plugin.step(21, 2.2, 3.8)
    plugin.close()
