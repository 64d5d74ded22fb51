"""A step that waits for the operator, judged by the simulator's true state."""

import asyncio
import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import cellbench
from cellbench.bench.preview import preview
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.recording.telemetry import Telemetry
from cellbench.bench.run import Run
from cellbench.cli import keyboard
from cellbench.cli.app import app
from cellbench.errors import InputError
from cellbench.mqtt.payloads import read_payload
from cellbench.runfolder.reader import read_checkpoint
from cellbench.session.start import RunRequest, start
from cellbench.session.wiring import simulate, virtual_hardware
from tests.rig import (
    bench_data,
    carry_out,
    make_bench,
    make_profile,
    perform,
    read_record,
    write_json,
)

ASK = 'Ask "Close the door"'
PULSE = "Discharge at 1C for 2 s"


@pytest.fixture
def time_passes(monkeypatch):
    """As on a real bench."""
    monkeypatch.setattr(
        "rigs.simulated.virtual_hardware",
        lambda *given: replace(virtual_hardware(*given), stand_still=None),
    )


def told(result, *kinds):
    return [(e["kind"], e.get("prompt")) for e in result.events if e["kind"] in kinds]


def time_of(result, kind):
    return next(event["time_s"] for event in result.events if event["kind"] == kind)


def is_off(simulator):
    return not any(each.is_on for each in simulator.instruments.values())


def test_only_the_open_prompt_s_number_answers(tmp_path, time_passes):
    async def operator(simulator, run):
        await asyncio.sleep(1)
        run.answer(1, "a test")  # early
        for number in (1, 2):
            await asyncio.sleep(20)
            run.answer(number + 1, "a test")
            await asyncio.sleep(5)
            assert is_off(simulator)
            run.answer(number, "a test")
            run.answer(number, "a test")  # a second tap
        await asyncio.sleep(100)

    result = perform(tmp_path, [PULSE, ASK, ASK, PULSE], meanwhile=operator)
    assert result.outcome.exit_code == 0 and result.time_s[-1] > 50
    expected = [("prompt", 1), ("answer", 1), ("prompt", 2), ("answer", 2)]
    assert told(result, "prompt", "answer") == expected
    waiting = (result.time_s >= time_of(result, "prompt")) & (result.step < 4)
    assert np.max(np.abs(result.current_a[waiting])) < 0.03
    assert result.outcome.results["test.duration"] == pytest.approx(4, abs=0.01)


def test_no_end_of_a_block_passes_a_prompt(tmp_path):
    hot = {"device": "battery", "kind": "temperature", "value": 40, "at_s": 10}
    data = bench_data(simulation={"answer_after_s": 60, "faults": [hot]})
    block = {"until": "5 s or above 35 degC", "steps": [PULSE, ASK]}
    result = perform(tmp_path, [block, PULSE], data)
    assert result.outcome.exit_code == 0
    assert result.time_s[result.current_a < -1][-1] > time_of(result, "answer") > 60


def test_the_limits_apply_while_it_waits(tmp_path):
    hot = {"device": "battery", "kind": "temperature", "value": 70, "at_s": 10}
    data = bench_data(simulation={"answer_after_s": 60, "faults": [hot]})
    result = perform(tmp_path, [ASK, PULSE], data)
    assert result.outcome.code == "temperature_max_c" and not told(result, "answer")


def test_nobody_is_called_while_current_flows(tmp_path):
    short = {"device": "load", "kind": "shorted", "after": "power_on", "at_s": 1}
    data = bench_data(simulation={"answer_after_s": 60, "faults": [short]})
    result = perform(tmp_path, [PULSE, ASK], data)
    assert result.outcome.exit_code in (3, 4) and not told(result, "prompt")


def test_a_pause_withdraws_it_and_resume_asks_again(tmp_path, time_passes):
    async def operator(simulator, run):
        for action in (run.set_paused, lambda: run.answer(1, "a test"), run.set_paused, run.stop):
            await asyncio.sleep(5)
            action()

    first = perform(tmp_path, [PULSE, ASK, PULSE], meanwhile=operator)
    assert told(first, "prompt", "answer") == [("prompt", 1), ("prompt", 2)]
    assert first.outcome.status == "stopped"
    saved = read_saved_run(tmp_path / "run")
    assert saved.checkpoint.prompt is None

    async def returns(simulator, run):
        for number in (2, 3):
            await asyncio.sleep(10)
            assert is_off(simulator)
            run.answer(number, "a test")

    simulator = simulate(saved.bench())
    simulator.restore(saved.checkpoint.simulator)
    result = carry_out(Run.resuming(saved, saved.bench()), simulator, returns)
    assert result.outcome.exit_code == 0
    assert told(result, "prompt", "answer")[2:] == [("prompt", 3), ("answer", 3)]


def test_another_cell_gets_no_power(tmp_path, time_passes):
    async def swap(simulator, run):
        await asyncio.sleep(10)
        other = simulate(make_bench(tmp_path, bench_data(simulation={"initial_soc": 0.9})))
        simulator.battery.restore(other.battery.state())
        await asyncio.sleep(10)
        run.answer(1, "a test")

    result = perform(tmp_path, [ASK, PULSE], meanwhile=swap)
    assert result.outcome.code == "battery_changed" and np.min(result.current_a) > -0.1


@pytest.mark.long
@pytest.mark.parametrize("model", ["samsung-icr18650-22f", None])
def test_a_cell_that_recovers_from_empty_is_the_same_cell(tmp_path, model):
    battery = {"model": model, "full_v": 4.2, "empty_v": 2.9}
    data = bench_data(battery=battery, simulation={"answer_after_s": 120, "initial_soc": 0.08})
    assert perform(tmp_path, ["Discharge at 2C until empty", ASK], data).outcome.exit_code == 0


def open_prompt(folder):
    give_up_s = time.monotonic() + 30
    while not ((found := read_checkpoint(folder, "")) and found.prompt):
        assert time.monotonic() < give_up_s
        time.sleep(0.02)
    return found


def test_virtual_time_stands_still_until_the_command_answers(tmp_path):
    bench, folder, messages = make_bench(tmp_path, bench_data()), tmp_path / "run", []
    telemetry = Telemetry(bench, True, "run", "test", messages.append)
    handle = start(RunRequest(bench, make_profile(tmp_path, [ASK, PULSE]), folder), [telemetry])

    def command(*words):
        return CliRunner().invoke(app, [words[0], str(folder), *words[1:]])

    try:
        open_prompt(folder)
        over_mqtt = read_payload("state", json.dumps(telemetry.state()).encode())
        assert over_mqtt["prompt"] == {"number": 1, "text": "Close the door"}
        assert "waits at prompt 1" in command("continue").output
        for wrong in ([], ["2"]):
            assert "Close the door" in str(command("answer", *wrong).exception)
        assert command("answer", "1").exit_code == 0
        assert handle.wait().exit_code == 0
    finally:
        handle.stop()
    result = read_record(folder)
    assert time_of(result, "answer") == time_of(result, "prompt") < 1
    assert telemetry.state()["prompt"] is None


def test_python_answers_on_its_own_thread_or_stops(tmp_path):
    bench, seen = write_json(tmp_path / "bench.yaml", bench_data()), []
    profile = write_json(tmp_path / "p.yaml", {"steps": [ASK, PULSE]})

    def operator(text):
        seen.append((text, threading.current_thread()))

    assert (
        cellbench.run(profile, bench=bench, out=tmp_path / "a", on_prompt=operator).exit_code == 0
    )
    with cellbench.open_bench(bench, out=tmp_path / "b", on_prompt=operator) as opened:
        opened.step(ASK)
    assert seen == [("Close the door", threading.current_thread())] * 2
    outcome = cellbench.run(profile, bench=bench, out=tmp_path / "c", on_prompt=lambda text: False)
    assert outcome.status == "stopped"
    with pytest.raises(ZeroDivisionError):
        cellbench.run(profile, bench=bench, out=tmp_path / "d", on_prompt=lambda text: 1 / 0)
    assert read_record(tmp_path / "d").description["outcome"]["status"] == "stopped"


def test_the_fixture_answers_by_itself(simulated_bench):
    record = simulated_bench().run(ASK, PULSE)
    assert record.exit_code == 0 and ("answer", 1) in told(record, "answer")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_buffered_or_held_enter_answers_nothing(monkeypatch):
    now_s, (keys, terminal) = [0.0], os.openpty()
    monkeypatch.setattr(keyboard, "time", type("Clock", (), {"monotonic": lambda: now_s[0]}))

    def after(seconds, typed, prompt):
        now_s[0] += seconds
        os.write(keys, typed)
        time.sleep(0.05)
        return listener.has_answered(prompt)

    with open(terminal) as stdin, open(keys):  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", stdin)
        listener = keyboard.Keyboard()
        assert not any([after(9, b"\n", 1), after(0.6, b"\n", 1), after(0.6, b"\n", 1)])
        assert not after(2, b"no\n", 1) and after(2, b"\n", 1)
        assert not after(2, b"\n", 2) and not after(2, b"", 2)


@pytest.mark.realtime
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_enter_answers_in_the_terminal(tmp_path):
    bench = write_json(tmp_path / "bench.yaml", bench_data(battery={"model": None}))
    profile = write_json(tmp_path / "p.yaml", {"steps": ['Ask "[red]\u001b[2J door"', PULSE]})
    keys, terminal = os.openpty()
    os.write(keys, b"\n\n")
    command = [sys.executable, "-m", "cellbench", "run", profile, "--bench", bench, "--out", "run"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=terminal, stdout=subprocess.PIPE) as run:
        try:
            shown = b"".join(
                iter(lambda: b"" if b"Enter" in (x := run.stdout.readline()) else x, b"")
            )
            time.sleep(2)
            assert run.poll() is None
            os.write(keys, b"\n")
            assert run.wait(30) == 0
        finally:
            run.kill()
            os.close(keys)
            os.close(terminal)
    assert b"prompt 1: [red]" in shown and b"\x1b" not in shown


def test_check_says_that_it_waits(tmp_path):
    lines = preview(make_bench(tmp_path, bench_data()), make_profile(tmp_path, [ASK, PULSE])).lines
    assert any("0:00:02; and it waits for an operator" in line for line in lines)


@pytest.mark.parametrize(
    "step", ["Ask", 'Ask ""', "Ask close it", f"{ASK} for 1 s", "Wait for the operator"]
)
def test_a_prompt_that_cannot_be_read_shows_how(tmp_path, step):
    with pytest.raises(InputError, match='Ask "Close the door"'):
        make_profile(tmp_path, [step])
