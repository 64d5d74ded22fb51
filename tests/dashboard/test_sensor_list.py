"""The meters' channels on a bench's page, and the warning of a bench that charges without any."""

import pytest
from playwright.sync_api import expect

from rigs.meters import CAN, bare
from rigs.serving import inline, serving
from tests.rig import NO_TEMPERATURE, bench_data, write_json

pytestmark = [pytest.mark.realtime, pytest.mark.xdist_group("dashboard")]

NAME = "<img src=x onerror=alert(1)>"


def test_channels_are_listed_as_text_and_a_blind_bench_is_marked(tmp_path, visit):
    benches = {
        "bare": bare([CAN | {"name": NAME}], battery={"model": None}),
        "blind": bench_data(bms=None, limits=NO_TEMPERATURE, battery={"model": None}),
    }
    files = [write_json(tmp_path / f"{n}.yaml", data | {"name": n}) for n, data in benches.items()]
    with serving(tmp_path, *files, "--speed", 5) as service:
        service.tell("bare", "start", inline("Rest for 10 hours"))
        page = visit(f"{service.url}#/bench/bare")
        warning = page.get_by_text("Nothing measures the battery's temperature.")
        expect(page.locator(".sensors li")).to_have_text(f"{NAME}Temperature25.0 °C")
        expect(warning).to_be_hidden()
        page.goto(f"{service.url}#/bench/blind")
        expect(warning).to_be_visible()
        page.close()
