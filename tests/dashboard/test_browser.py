"""A technician's day, in Chromium, against `cellbench serve` and simulated benches."""

import contextlib
import re
import signal
import sys

import pytest
from playwright.sync_api import expect

from rigs import lab
from rigs.records import SPIKE_V, write_run
from rigs.serving import bench_path, inline, serving, write_benches
from tests.rig import SOURCE

pytestmark = [pytest.mark.realtime, pytest.mark.xdist_group("dashboard")]  # one service

HOSTILE = "<img src=x onerror=alert(1)><a href='//x.invalid'>&amp;#?%"
PHONE = {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True}
LONG_STEP = "Discharge at C/20 for 10 hours"
NO_SHARED_WORKER = "delete window.SharedWorker"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    heat = {"device": "battery", "kind": "temperature", "value": 70, "at_s": 3}
    silence = {"device": "bms", "kind": "silent", "after": "power_on", "at_s": 20}
    no_model = {"instruments": SOURCE, "battery": {"model": None}}
    sections = {
        "pack": {"instruments": SOURCE, "battery": {"series": 6}},
        "hot": no_model | {"simulation": {"faults": [heat]}},
        "flaky": no_model
        | {"limits": {"ride_through_s": 600}, "simulation": {"faults": [silence]}},
        HOSTILE: no_model,
    }
    gap = {"time_s": 500.1, "kind": "gap", "message": "resumed", "gap_s": 0.1}
    write_run(folder / "runs" / "long", 300_000, spike_row=150_000, events=[gap])
    with serving(folder, *write_benches(folder, sections), "--speed", 5) as service:
        yield service


@pytest.fixture
def running(service):
    """The pack, which goes on from test to test until one stops it."""
    if service.state("pack")["state"] == "idle":
        service.tell("pack", "start", inline(LONG_STEP))
    return service


def status(page):
    return page.locator(".titled .badge")


def voltage(page):
    return page.locator(".tiles .value").first


def until_plot(page, condition):
    """Of the voltage as drawn: its `pieces`, `points` and `highest`; and `from_s` and `to_s`."""
    script = """() => {
        const picture = document.querySelector(".canvas > svg[aria-label]");
        const path = picture?.querySelector(".voltage_v")?.getAttribute("d");
        if (!path) return false;
        const [pieces, points] = [/M/g, /,/g].map((mark) => path.match(mark).length);
        const [from_s, to_s] = picture.getAttribute("aria-label").match(/[0-9.]+/g).map(Number);
        const highest = Number(picture.querySelector(".legend").textContent.split(" to ")[1]);
        return (CONDITION) && { from_s, to_s };
    }"""
    return page.wait_for_function(script.replace("CONDITION", condition)).json_value()


@contextlib.contextmanager
def frozen(service):
    service.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        service.process.send_signal(signal.SIGCONT)


def test_check_start_watch_pause_stop_and_resume(service, visit):
    service.stop_all()
    page = visit(service.url, tolerate="status of 422")
    page.get_by_role("link", name="pack", exact=True).click()
    page.get_by_label("Profile").select_option("cccv")
    start, rate = page.get_by_role("button", name="Start"), page.locator("input[name=rate]")
    rate.fill("fast")
    expect(page.locator(".result .bad")).to_contain_text("fast")
    expect(start).to_be_disabled()
    rate.fill("C/20")
    page.locator("input[name=cutoff]").fill("C/50")
    expect(page.locator("pre")).to_contain_text("cutoff = C/50")
    start.click()

    expect(status(page)).to_contain_text("Running")
    expect(page.locator(".now")).to_contain_text(re.compile(r"Step 1: Charge.*left"))
    expect(page.locator(".tiles")).to_contain_text("Charging, 0.05 C")
    expect(page.locator(".totals")).to_contain_text(
        re.compile(r"Charged 0\.000[1-9] Ah.*Discharged"), timeout=15_000
    )
    expect(page.locator(".cell")).to_have_count(6)
    first = until_plot(page, "highest > 21 && highest < 26")
    until_plot(page, f"points > 20 && to_s > {first['to_s']}")
    for name in ("current_a", "temperature_c", "band", "bms_soc", "soc"):
        expect(page.locator(f".canvas path.{name}")).to_have_attribute("d", re.compile("M.*L"))

    page.get_by_role("button", name="Pause").click()
    expect(status(page)).to_contain_text("Paused")
    page.get_by_role("button", name="Continue").click()
    expect(status(page)).to_contain_text("Running")
    page.locator("#stop").press("Enter")
    expect(status(page)).to_contain_text("Stopped")
    expect(page.locator(".outputs")).to_contain_text("read back as off. No current flows")
    expect(voltage(page)).not_to_contain_text("V")
    stopped = service.state("pack")
    assert stopped["outcome"]["status"] == "stopped"

    page.get_by_role("button", name="Resume").click()
    page.locator("#resume").get_by_role("button", name="Resume").click()
    expect(status(page)).to_contain_text("Running")
    expect(page.locator(".events")).to_contain_text("resumed after")
    assert service.state("pack")["run"] == stopped["run"]
    service.stop_all()  # the other tests want a run with no gap


def test_a_trip_is_explained_and_comes_first(service, visit):
    page = visit(service.page_of("hot"))
    service.tell("hot", "start", inline(LONG_STEP))
    told = page.locator(".banner.bad")
    expect(told).to_contain_text("Tripped. The battery got too hot.")
    expect(told).to_contain_text("above temperature_max_c, 55 °C")
    expect(told).to_contain_text("The source was read back as off.")
    expect(page.locator(".events li.bad")).to_have_count(1)
    page.locator("#to-benches").click()
    expect(page.locator(".card").first).to_contain_text(re.compile("hot.*Tripped"))


def test_a_pending_restart_outranks_missing_data_and_stop_cancels_it(service, visit):
    page = visit(service.page_of("flaky"))
    service.tell("flaky", "start", inline(LONG_STEP))
    expect(status(page)).to_contain_text("Will restart", timeout=30_000)
    expect(page.locator(".now")).to_contain_text(re.compile("stopped coming.*Stop cancels"))
    expect(voltage(page)).not_to_contain_text("V")
    page.locator("#stop").press("Enter")
    expect(status(page)).to_contain_text("Stopped")
    assert service.state("flaky")["restart"] is None


def test_names_stay_text_and_expectations_are_shown(service, visit):
    page = visit(service.url)
    page.get_by_role("link", name=HOSTILE).click()
    wishes = ["rest.duration > 1 hour", "rest.voltage > 3 V"]
    profile = inline("Rest for 1 second, as rest", name=HOSTILE, expect=wishes)
    service.tell(HOSTILE, "start", profile)
    expect(page.locator(".banner td .badge")).to_have_text(["✕Fail", "✓Pass"])
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator(".events")).to_contain_text(HOSTILE)
    assert page.locator("img, a[href*=invalid]:not([href^='#'])").count() == 0
    page.locator(".runs").get_by_role("link", name=HOSTILE).click()
    expect(page.locator(".files")).to_contain_text("run.json")
    expect(page.locator("h1")).to_have_text(HOSTILE)
    assert page.locator("img").count() == 0


def test_a_self_test_s_checks_hide_neither_a_trip_nor_what_was_not_judged(service, visit):
    tripped, done = visit(service.url).evaluate("""async () => {
        const { ending, outcomeBanner } = await import("/static/outcome.js");
        const unjudged = { passed: false, judged: false };
        return [
            { status: "tripped", reason: "a wrong sign", expectations: [{ passed: false }] },
            { status: "done", reason: "complete", expectations: [{ passed: true }, unjudged] },
        ].map((each) => `${ending(each).label}: ${outcomeBanner(each).textContent}`);
    }""")
    assert re.match("Tripped: .*Tripped. A wrong sign", tripped)
    assert re.match("Not judged: .*1 of 2 expectations could not be judged", done)


def test_a_past_run_keeps_its_spike_and_gap_and_zooms_to_single_rows(service, visit):
    page = visit(service.url)
    page.locator("#to-runs").click()
    page.get_by_role("link", name="Cycle life").click()
    has_spike = f"highest === {SPIKE_V}"
    whole = until_plot(page, f"{has_spike} && pieces === 2 && points < 2100")
    assert page.locator(".band").get_attribute("d").count("Z") == 2
    box = page.locator(".canvas .grid").first.bounding_box()
    spike_x, y = box["x"] + box["width"] * 15_000 / whole["to_s"], box["y"] + 30
    page.mouse.move(spike_x - 15, y)
    expect(page.locator(".tip")).to_contain_text(re.compile(r"At [34]\.\d+ h\sVoltage: [34]\."))
    page.mouse.down()
    page.mouse.move(spike_x + 15, y, steps=3)
    page.mouse.up()
    until_plot(page, "from_s > 14000 && to_s < 16000")
    for _ in range(2):
        page.get_by_label("Zoom in").click()
    until_plot(page, f"{has_spike} && points >= 10 * (to_s - from_s)")
    page.locator(".canvas").dblclick()
    until_plot(page, "from_s === 0")

    with page.expect_download() as download:
        page.get_by_role("link", name="run.json").click()
    assert download.value.path().read_text() == (service.runs / "long" / "run.json").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
def test_a_frozen_service_is_unmistakable_and_a_stop_fails_loudly(running, visit):
    page = visit(running.page_of("pack"), script=NO_SHARED_WORKER, **PHONE)
    expect(voltage(page)).to_contain_text("V")
    with frozen(running):
        page.locator("#stop").tap()
        expect(page.locator("#alarms")).to_contain_text("No connection")
        expect(page.locator("#alarms")).to_contain_text("STOP NOT CONFIRMED: pack")
        expect(status(page)).to_contain_text("Not known")
        expect(voltage(page)).not_to_contain_text("V")
        expect(page.locator(".frozen")).to_be_visible()
        assert page.title().startswith("NOT LIVE")
    expect(page.locator("#link")).to_contain_text("Connected")
    running.tell("pack", "stop")  # the page's request may or may not have got through
    expect(status(page)).to_contain_text("Stopped")
    expect(page.locator("#alarms")).to_be_empty()


def test_a_phone_that_slept_shows_nothing_as_live_and_refills_the_gap(running, visit):
    page = visit(running.page_of("pack"), **PHONE)
    until_plot(page, "points > 1")
    set_hidden = """hidden => {
        Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
        return document.querySelector(".tiles .value").textContent;
    }"""
    assert "V" not in page.evaluate(set_hidden, True)
    woke_s = running.state("pack")["time_s"] + 8
    while running.state("pack")["time_s"] < woke_s:
        page.wait_for_timeout(100)
    assert "V" not in page.evaluate(set_hidden, False)
    expect(voltage(page)).to_contain_text("V")
    until_plot(page, f"to_s > {woke_s} && pieces === 1 && points > Math.min(9 * to_s, 700)")

    page.locator(".runs").scroll_into_view_if_needed()
    assert page.evaluate("scrollY") > 500
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_stop_all_gets_through_with_seven_tabs_open(running, visit):
    running.tell(HOSTILE, "start", inline(LONG_STEP))
    page = visit(running.url)
    for _ in range(6):
        page = page.context.new_page()
        page.goto(running.url)
        expect(page.locator("#link")).to_contain_text("Connected")
    page.get_by_role("button", name="Stop all 2").click()
    page.keyboard.press("Enter")
    cards = page.locator(".card", has_not_text="flaky")  # another test may have stopped that one
    expect(cards.locator(".badge", has_text="Stopped")).to_have_count(2)
    assert {bench["state"] for bench in running.get("/api/benches").json} == {"idle"}


def test_a_lab_of_200_and_a_service_that_restarts(tmp_path, visit):
    with serving(tmp_path, program=lab.PROGRAM) as service:
        page = visit(service.url, tolerate="net::ERR_")
        names = page.locator(".card h2")
        expect(names).to_have_count(lab.COUNT)
        urgent = [lab.name_of(n) for n in (lab.UNKNOWN, lab.TRIPPED, lab.SILENT, lab.OFFLINE)]
        assert names.all_text_contents()[:4] == urgent
        expect(page.locator("#alarms")).to_contain_text(f"Power may still be on: {urgent[0]}")
        expect(page.locator("#alarms")).to_contain_text(re.compile("still flows.*disconnect"))
        assert " V" not in page.locator(".card").nth(2).text_content()
        assert page.locator(".card .stop:visible").count() == 0
        ended = page.locator(".card", has_text=lab.name_of(lab.ENDED))
        expect(ended).to_contain_text(re.compile("Done.*The load was read back as off"))

        page.get_by_role("searchbox").fill("running bench-199")
        expect(names).to_have_text([lab.name_of(199)])
        names.click()
        expect(page.locator(".cell")).to_have_count(lab.CELLS)
        expect(page.locator(".cells")).to_contain_text("1\xa0not\xa0reporting")
        expect(page.locator("#stop")).to_be_disabled()
        expect(page.get_by_role("button", name="Pause")).to_be_hidden()
        until_plot(page, "points > 0")
    expect(page.locator("#alarms")).to_contain_text("No connection")
    expect(voltage(page)).not_to_contain_text("V")
    with serving(tmp_path, program=lab.PROGRAM, port=service.port):
        expect(voltage(page)).to_contain_text("V")
        expect(page.locator("#alarms")).not_to_contain_text("No connection")


def test_a_week_of_live_samples_takes_bounded_memory_and_keeps_peaks_and_gaps(service, visit):
    line = visit(service.url).evaluate("""async () => {
        const { append } = await import("/static/lines.js");
        const lines = {};
        for (let time_s = 0; time_s < 7 * 86400; time_s += 20) {
            const odd = { 1000: 4.4, 2000: 2.1, 300000: null }[time_s];
            const voltage_v = odd === undefined ? 3.5 + Math.sin(time_s) / 9 : odd;
            append(lines, { time_s, voltage_v });
        }
        return lines.voltage_v;
    }""")
    assert len(line["values"]) <= 4000
    points = set(zip(line["time_s"], line["values"], strict=True))
    assert {(1000, 4.4), (2000, 2.1), (300_000, None)} <= points


def test_a_prompt_stays_text_and_is_answered_once(service, visit):
    asks = [f'Ask "{HOSTILE}"', 'Ask "Close the door"']
    service.tell(HOSTILE, "stop")
    service.wait_for(HOSTILE, "idle")
    service.tell(HOSTILE, "start", inline(*asks, "Rest for 1 s"))
    page = visit(service.page_of(HOSTILE))
    expect(page.locator(".question")).to_have_text(HOSTILE)
    expect(status(page)).to_contain_text("Waiting for you")
    page.get_by_role("button", name="Done, go on").dblclick()
    expect(page.locator(".question")).to_have_text("Close the door")
    answer, run = bench_path(HOSTILE, "answer"), service.state(HOSTILE)["run"]
    wrong = [{"run": run, "prompt": 1}, {"run": "earlier", "prompt": 2}, {"prompt": 2}]
    assert [service.post(answer, body).status for body in wrong] == [409, 409, 400]
    assert service.state(HOSTILE)["prompt"] == {"number": 2, "text": "Close the door"}
    page.get_by_role("button", name="Done, go on").click()
    expect(status(page)).to_contain_text("Done")
