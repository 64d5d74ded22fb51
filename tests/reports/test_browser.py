import os
import shutil

import pytest

from cellbench.logs import read_log
from cellbench.reports import write_report
from tests.reports.runs import HOSTILE, write_run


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


def test_plots_draw_offline_and_fit_paper_and_a_phone(tmp_path, tab):
    path = tmp_path / "report.html"
    write_report(path, read_log(write_run(tmp_path / "run", name=HOSTILE, estimator=HOSTILE)))
    requests, problems = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda line: line.type in ("error", "warning") and problems.append(line.text))
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.goto(path.as_uri())
    tab.wait_for_selector("body.drawn")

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
    assert requests == [path.as_uri()]
