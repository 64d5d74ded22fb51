import re

import pytest

from cellbench.drivers.trace import RECENT_LINES
from cellbench.errors import DeviceError
from cellbench.session.start import RunRequest, start
from cellbench.simulators.link import SimulatedLink
from tests.rig import bench_data, make_bench, make_profile

LOAD = {"load": {"driver": "rigol-dl3000"}}
LINE = re.compile(r"(-?\d+\.\d{4}) (\S+) ([<>!#]) ([ -~]*)")


def run(folder, *faults, trace=False, seconds=60, **sections):
    bench = make_bench(folder, bench_data(LOAD, simulation={"faults": list(faults)}, **sections))
    profile = make_profile(folder, [f"Discharge at 1 A for {seconds} seconds"])
    return start(RunRequest(bench, profile, folder / "run", trace=trace)).wait()


def lines(folder):
    text = (folder / "run" / "trace.log").read_text()
    assert text.startswith("# cellbench-trace 1")
    found = [LINE.fullmatch(line) for line in text.splitlines() if not line.startswith("#")]
    return [(float(each[1]), each[2], each[3], each[4]) for each in found]


def fault(kind, **details):
    return {"device": "load", "kind": kind, "at_s": 40} | details


def test_it_holds_all_that_the_instrument_received_and_changes_no_row(tmp_path, monkeypatch):
    received, deliver = [], SimulatedLink.deliver

    def spy(link, message, now_s):
        received.append(message.decode().strip())
        return deliver(link, message, now_s)

    (plain := tmp_path / "plain").mkdir()
    run(plain)
    assert not (plain / "run" / "trace.log").exists()
    monkeypatch.setattr(SimulatedLink, "deliver", spy)
    assert run(tmp_path, trace=True).status == "done"
    trace = lines(tmp_path)
    assert [text for _, _, mark, text in trace if mark == ">"] == received
    times = [line[0] for line in trace]
    assert times == sorted(times) and times[0] < 0 and times[-1] > 60
    rows = [(each / "run" / "data.bdf.csv").read_bytes() for each in (plain, tmp_path)]
    assert rows[0] == rows[1]


def test_a_long_failed_shutdown_does_not_push_out_the_exchanges_before_the_fault(tmp_path):
    assert run(tmp_path, fault("unplugged")).danger
    trace = lines(tmp_path)
    marks = [line[2] for line in trace]
    assert marks.index("#") == RECENT_LINES and "<" in marks[:RECENT_LINES]
    assert marks.count("!") > RECENT_LINES / 2


def test_a_fault_that_is_ridden_through_is_kept(tmp_path):
    lost = fault("unplugged", for_s=4)
    assert run(tmp_path, lost, limits={"ride_through_s": 60}).status == "done"
    trace = lines(tmp_path)
    marks = [line[2] for line in trace]
    assert trace[marks.index("#")][3].startswith("interruption: ")
    assert {"<", "!"} <= set(marks[: marks.index("#")])


def test_a_fault_that_a_second_try_cures_is_kept(tmp_path):
    assert run(tmp_path, fault("mute", messages=1)).status == "done"
    trace = lines(tmp_path)
    assert len(trace) == RECENT_LINES and [line[2] for line in trace[-5:]] == list(">!><#")


@pytest.mark.parametrize("trace", [False, True])
def test_a_refusal_leaves_a_trace_only_if_asked_and_the_folder_stays_usable(tmp_path, trace):
    with pytest.raises(DeviceError):
        run(tmp_path, fault("unplugged", at_s=0), trace=trace)
    assert (tmp_path / "run").exists() == trace
    assert not trace or lines(tmp_path)[0][2:] == (">", "*IDN?")
    assert run(tmp_path, seconds=1).status == "done"


def test_a_trace_that_cannot_be_written_ends_no_test(tmp_path):
    (tmp_path / "run" / "trace.log").mkdir(parents=True)
    assert run(tmp_path, trace=True).status == "done"
    assert (tmp_path / "run" / "events.jsonl").read_text().count("trace.log is incomplete") == 1
