import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from cellbench.comparison import Comparison, Score, write_comparison
from cellbench.logs import read_log
from cellbench.logs.log import Words
from cellbench.reports import write_report
from tests.reports.runs import HOSTILE, write_events, write_run

pytestmark = pytest.mark.realtime

PAPER_PX = 687  # A4, the narrower, inside its margins


@pytest.fixture
def tab():
    missing = pytest.fail if os.environ.get("CI") else pytest.skip
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        missing("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(offline=True, viewport={"width": 1100, "height": 900})
        browser.close()


def visit(tab, path):
    """Return a list that gathers every complaint, and every request for anything else."""
    problems = []
    tab.set_default_timeout(120_000)  # a loaded machine takes long over plotly.js
    tab.on("request", lambda asked: asked.url != path.as_uri() and problems.append(asked.url))
    tab.on("console", lambda line: line.type in ("error", "warning") and problems.append(line.text))
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.goto(path.as_uri())
    tab.wait_for_selector("body.drawn")
    return problems


def hostile(place):
    return f"{HOSTILE}{place}"


def hostile_log(folder):
    """Return a run with markup in each place that a file can fill, and the places' names."""
    places = []

    def at(place):
        places.append(place)
        return hostile(place)

    profile = {
        "name": at("title"),
        "description": at("description") + "W" * 300,
        "parameters": {"p": {"default": at("default"), "description": at("meaning")}},
        "steps": [at("written"), {"include": at("include"), "until": at("until")}],
    }
    verdict = {"expectation": at("expectation"), "measured": at("measured") + "W" * 300}
    outcome = {"status": at("status"), "outputs": {at("output"): "?"}, "expectations": [verdict]}
    write_run(
        folder,
        estimator=at("soc"),
        extra={f"{at('col')} / {at('unit')}": np.arange(1561.0)},
        profile=profile,
        outcome=outcome,
        bench={"name": at("bench"), "limits": {at("limit"): 1}},
        started=at("date"),
        model={"name": at("model")},
        instruments={"load": {"identity": at("identity")}},
        versions={at("package"): 1},
    )
    result = {"kind": "result", "name": at("name"), "results": {"capacity": 1, "duration": 99}}
    events = [
        {"kind": "step", "step": 1, "message": at("step") + "W" * 300},
        {"kind": at("kind"), "message": at("message")},
        *[result] * 3,
    ]
    write_events(folder, [{"time_s": 1} | event for event in events])
    words = Words([at("mode")], np.zeros(1561, np.int16))
    return replace(read_log(folder), notes=[at("note")], step_types=words), places


def hovered(tab, plot):
    plot.scroll_into_view_if_needed()
    plot.locator(".nsewdrag").hover(force=True)
    plot.locator(".hoverlayer text").first.wait_for()
    return " ".join(plot.locator(".hoverlayer text").all_text_contents())


def test_text_from_files_stays_text_and_on_the_paper(tmp_path, tab):
    log, places = hostile_log(tmp_path / "a<b>&" if os.name == "posix" else tmp_path / "a&")
    write_report(tmp_path / "report.html", log)
    problems = visit(tab, tmp_path / "report.html")

    text = tab.locator("body").inner_text()
    assert [place for place in places if hostile(place) not in text] == []
    assert log.source.name in text
    assert {hostile("soc"), hostile("name")} <= set(tab.locator(".legendtext").all_text_contents())
    assert hostile("unit") in hovered(tab, tab.locator(".plot").last)
    assert hostile("soc") in hovered(tab, tab.locator(".plot").nth(4))
    assert tab.locator("a, img, b").count() == 0

    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": PAPER_PX, "height": 900})
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    edges = tab.locator("table, .plot svg").evaluate_all(
        "all => all.map(each => each.getBoundingClientRect().right)"
    )
    assert 600 < max(edges) <= PAPER_PX
    assert problems == []


def test_text_stays_text_in_a_comparison(tmp_path, tab):
    soc = np.linspace(1, 0.5, 100)
    scores = [
        Score(name=hostile("good"), rmse=0.01, largest=0.01, soc=soc + 0.01, sigma=soc / 100),
        Score(name=hostile("bad"), failure=hostile("failure")),
    ]
    comparison = Comparison(
        scores={score.name: score for score in scores},
        notes={"Reference": hostile("note")},
        time_s=np.arange(100.0),
        reference_soc=soc,
    )
    write_comparison(tmp_path / "page.html", comparison, hostile("title"))
    problems = visit(tab, tmp_path / "page.html")
    text = tab.locator("body").inner_text()
    assert all(hostile(place) in text for place in ("good", "bad", "failure", "note", "title"))
    assert hostile("good") in hovered(tab, tab.locator(".plot").first)
    assert tab.locator("a, img").count() == 0
    assert problems == []


def test_plots_draw_offline_and_fit_paper_and_a_phone(tmp_path, tab):
    path = tmp_path / "report.html"
    write_report(path, read_log(write_run(tmp_path / "run", name=HOSTILE, estimator=HOSTILE)))
    problems = visit(tab, path)

    def of_plots(expression):
        return tab.locator(".plot").evaluate_all(f"plots => plots.map(plot => {expression})")

    assert of_plots("plot.querySelector('.js-line').getTotalLength() > 100") == [True] * 5
    assert tab.locator("h1").text_content() == HOSTILE
    assert HOSTILE in tab.locator(".legendtext").all_text_contents()
    assert tab.locator("a, img").count() == 0

    tab.evaluate("async () => { await Plotly.relayout(plots[0], {'xaxis.range': [2, 4]}) }")
    assert of_plots("plot.layout.xaxis.range") == [[2, 4]] * 5

    widths = "plot.querySelector('svg').clientWidth"
    on_screen = of_plots(widths)
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert of_plots(widths) == [680] * 5
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert of_plots(widths) == on_screen

    tab.set_viewport_size({"width": 360, "height": 740})
    tab.wait_for_function("() => document.documentElement.scrollWidth <= 360")

    assert problems == []
