"""The outcome, the expectations, the results and the procedure."""

import json
import math

import pytest

from cellbench.logs import read_log
from cellbench.profiles import builtin_profiles, load_profile
from cellbench.profiles.language.quantities import RESULT_UNITS
from cellbench.profiles.loading.parsed_profile import WrittenStep
from cellbench.reports.procedure import procedure
from cellbench.reports.results import OF_THE_BATTERY, OF_THE_SOC
from cellbench.runfolder.names import EVENTS_FILE
from tests.reports.runs import Page, write_events, write_run


def verdict(passed):
    return {"expectation": "d.capacity > 2 Ah", "passed": passed, "measured": "2.1 Ah"}


@pytest.mark.parametrize(
    ("status", "passed", "heading"),
    [
        ("done", [True, True], "Done, and every expectation was met."),
        ("done", [True, False], "Done, but 1 of 2 expectations failed."),
        ("done", ["false"], "Done, but 1 of 1 expectation failed."),
        ("tripped", [False], "Tripped."),
    ],
)
def test_the_heading_tells_the_verdict(tmp_path, report, status, passed, heading):
    outcome = {"status": status, "expectations": [verdict(each) for each in passed]}
    page = report(write_run(tmp_path / "run", outcome=outcome))
    assert heading in page.text
    assert ["pass" if passed[-1] is True else "FAIL", "d.capacity > 2 Ah", "2.1 Ah"] in page.rows


def test_an_incomplete_test_is_not_judged(tmp_path, report):
    profile = {"parameters": {"least": "2 Ah"}, "expect": ["d.capacity > $least"]}
    page = report(write_run(tmp_path / "run", profile=profile, outcome={"status": "stopped"}))
    assert ["not judged", "d.capacity > 2 Ah"] in page.rows


def test_a_resumed_run_owns_up_to_its_trip(tmp_path, report):
    folder = write_run(tmp_path / "run", resumed=["2025-03-05T00:00:00+00:00"])
    write_events(folder, [{"time_s": 600, "kind": "trip", "message": "too hot"}])
    page = report(folder)
    assert "resumed once. It had 1 earlier trip, the last at 0:10:00: too hot." in page.text
    assert page.facts["Resumed"] == "2025-03-05 00:00:00 UTC"
    assert [shape["x0"] for shape in page.plots[0][1]["layout"]["shapes"]] == [10]


def test_a_killed_run_says_what_its_guard_did(tmp_path, report):
    folder = write_run(tmp_path / "run", outcome=None)
    write_events(folder, [{"time_s": 1561, "kind": "guard", "message": "the load is off"}])
    assert "Ended abruptly. The load is off. The record reaches 0:26:00." in report(folder).text


def test_a_monitor_has_no_outputs_to_warn_of(tmp_path, report):
    page = report(write_run(tmp_path / "run", name="van", profile=None, outcome=None))
    assert "Monitoring of van" in page.text
    assert "may be on" not in page.text


def test_results_show_the_first_the_last_and_the_trend(tmp_path, report):
    outcome = {"status": "done", "results": {"d.capacity": 1.8, "test.soc_error": 0.0123}}
    folder = write_run(tmp_path / "run", outcome=outcome)
    measured = [{"capacity": ah, "duration": 3600} for ah in (2.0, 1.9, 1.8)]
    write_events(
        folder, [{"time_s": 1, "kind": "result", "name": "d", "results": each} for each in measured]
    )
    page = report(folder)
    assert ["d, first", "2.000 Ah", "1 h"] in page.rows
    assert ["d, last of 3", "1.800 Ah", "1 h"] in page.rows
    assert ["The whole test", "1.23 points"] in page.rows
    assert page.lines("Charge, each time") == {"d": [2.0, 1.9, 1.8]}


def test_every_result_has_a_column():
    assert {*OF_THE_BATTERY, *OF_THE_SOC} == set(RESULT_UNITS)


def test_the_procedure_has_the_steps_that_the_controller_reads(tmp_path):
    def steps(item):
        if isinstance(item, WrittenStep):
            return [item.where.text]
        return [text for each in item.items for text in steps(each)]

    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/a.yaml").write_text(
        "parameters: {t: 1 s}\nsteps: [{include: b.yaml, with: {u: $t}}]"
    )
    (tmp_path / "parts/b.yaml").write_text("parameters: {U: 2 s}\nsteps: ['Rest for ${u}']")
    (tmp_path / "own.yaml").write_text(
        "parameters: {wait: 3 s}\nsteps: [{include: parts/a.yaml, with: {t: $wait}}]"
    )
    own = load_profile(tmp_path / "own.yaml", {"wait": "4 s"})
    log, path = read_log(write_run(tmp_path / "run")), tmp_path / "part.html"
    for profile in (*map(load_profile, builtin_profiles()), own):
        log.run["profile"] = json.loads(json.dumps(profile.as_json()))
        path.write_text(procedure(log), encoding="utf-8")
        shown, read = [line for line in Page(path).items if line[-1] != ":"], steps(profile.root)
        if case := getattr(profile.root.items[0], "case", None):  # shown once, for all its values
            assert Page(path).items[0].startswith(f"For each ${case.variable} in ")
            shown = [line.replace(f"${case.variable}", case.value) for line in shown]
            read = steps(profile.root.items[0])
        assert shown == read
    assert ["wait", "4 s (set for this run)"] in Page(path).rows


@pytest.mark.parametrize(
    "junk", [None, "x", math.nan, 10**400, [[1], {}], {"a": {"b": []}}], ids=range(6)
)
def test_any_value_anywhere_still_gives_a_page(tmp_path, report, junk):
    block = dict.fromkeys(("include", "with", "repeat", "until", "as", "period", "steps"), junk)
    profile = dict.fromkeys(("name", "description", "set", "included", "expect"), junk)
    profile |= {"steps": [junk, block], "parameters": {"a": junk}}
    outcome = dict.fromkeys(("status", "reason", "outputs"), junk)
    outcome |= {"results": {"d.capacity": junk}, "expectations": [junk, verdict(junk)]}
    rest = dict.fromkeys(("started", "resumed", "model", "estimators", "versions"), junk)
    bench = {"limits": {"cell_min_v": junk, "waive": junk}, "bms": {"dbc": junk, "bus": junk}}
    folder = write_run(tmp_path / "run", profile=profile, outcome=outcome, bench=bench, **rest)
    event = dict.fromkeys(("message", "step", "gap_s", "name"), junk)
    event |= {"time_s": 5, "results": {"resistance": junk}}
    kinds = ("step", "gap", "trip", *["result"] * 3, junk)
    write_events(folder, [*(event | {"kind": k} for k in kinds), {"time_s": junk, "kind": "trip"}])
    page = report(folder)
    assert page.facts["Charge out"] == "0.500 Ah"
    assert f"Damaged lines left out of {EVENTS_FILE}" in page.text


def test_a_profile_that_includes_itself_ends(tmp_path, report):
    steps = [{"include": "loop"}] * 50
    profile = {"steps": steps, "included": {"loop": {"steps": steps}}}
    assert "its first 200 lines" in report(write_run(tmp_path / "run", profile=profile)).text
