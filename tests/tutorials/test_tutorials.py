"""The tutorials' own commands and files, taken from their Markdown."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.tutorials.runner import BLOCK, Reader, saved_as

ROOT = Path(__file__).parents[2]
TUTORIALS = {
    path.stem: path.read_text(encoding="utf-8")
    for path in sorted((ROOT / "docs" / "tutorials").glob("*.md"))
}


def missing(program):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not on PATH")


@pytest.fixture
def open_page():
    from playwright.sync_api import sync_playwright

    def open_page(address):
        chromium = shutil.which("chromium") or missing("chromium")
        browser = stack.enter_context(sync_playwright()).chromium.launch(executable_path=chromium)
        page = browser.new_page()
        page.goto(address, wait_until="commit")
        page.set_default_timeout(120_000)
        return page

    with ExitStack() as stack:
        yield open_page


@pytest.mark.realtime
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_reader_gets_what_the_tutorial_promises(name, tmp_path, open_page):
    Reader(tmp_path, open_page).follow(TUTORIALS[name])


def test_the_firmware_tutorial_shows_the_files_that_are_tested_on_vcan():
    blocks = BLOCK.findall(TUTORIALS["firmware"])
    shown = {saved_as(prose): body for prose, _, body in blocks if saved_as(prose)}
    examples = (ROOT / "examples" / "firmware").glob("*.*")
    assert shown == {path.name: path.read_text() for path in examples if path.suffix != ".sh"}


@pytest.mark.parametrize(
    "block",
    [
        "```console\n$ echo one\ntwo\n```",
        "```console\n$ echo one two\ntwo\none\n```",
        "```console\n$ false\n```",
        "```console exit=2\n$ true\n```",
        "```sh\ntrue\n```",
    ],
)
def test_a_broken_promise_fails(block, tmp_path):
    with pytest.raises(AssertionError):
        Reader(tmp_path).follow(block)
