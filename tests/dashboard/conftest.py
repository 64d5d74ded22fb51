import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Open a page. The test fails if it logs an error or asks another origin for anything."""
    contexts, problems = [], []

    def open_page(url, *, tolerate=None, script=None, **options):
        context = browser.new_context(**{"viewport": {"width": 1200, "height": 800}} | options)
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        origin = url.partition("#")[0]

        def on_console(line):
            is_expected = tolerate and tolerate in line.text
            if line.type in ("error", "warning") and not is_expected:
                problems.append(line.text)

        context.on("console", on_console)
        context.on("weberror", lambda error: problems.append(str(error.error)))
        context.on("request", lambda r: r.url.startswith(origin) or problems.append(r.url))
        if script:
            context.add_init_script(script)
        page = context.new_page()
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert problems == []
