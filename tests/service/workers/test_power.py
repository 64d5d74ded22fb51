"""A bench in real time, judged by the simulator's own log."""

import os
import signal

import pytest

from rigs import live
from rigs.live import DISCHARGE, REALTIME, children, is_alive, live_data, wait_until
from rigs.served import PATIENCE_S
from rigs.serving import inline, serving
from tests.rig import read_record

pytestmark = REALTIME

OFF = {"load": "off", "supply": "off"}


@pytest.fixture
def bench(tmp_path):
    data = live_data(bms=None)  # a bus whose server has gone takes 10 s to refuse
    del data["limits"]["temperature_max_c"]
    with live.serving(tmp_path, data) as sim, serving(tmp_path, sim.path) as service:
        yield sim, service


def power_on(sim, service):
    """Return the run's folder, its process and its guard."""
    run = service.tell("bench", "start", inline(DISCHARGE))["run"]
    service.wait_for("bench", "running")
    wait_until(sim.outputs_on, "the load to go on")
    ((process, guard),) = [(pid, guard) for pid in service.workers() for guard in children(pid)]
    return service.runs / run, process, guard


def kill_both(process, guard, meanwhile=lambda: None):
    for pid in (process, guard):  # so that neither can act on the other's death
        os.kill(pid, signal.SIGSTOP)
    meanwhile()
    for pid in (guard, process):
        os.kill(pid, signal.SIGKILL)


def test_a_killed_run_goes_off_with_or_without_its_guard_and_so_does_a_stopped_service(bench):
    sim, service = bench
    _, process, _ = power_on(sim, service)
    os.kill(process, signal.SIGKILL)
    outcome = service.wait_for("bench", "idle")["outcome"]
    assert "its guard switched off" in outcome["reason"] and outcome["code"] == "controller_died"
    assert outcome["outputs"] == OFF and not sim.outputs_on()

    kill_both(*power_on(sim, service)[1:])
    outcome = service.wait_for("bench", "idle")["outcome"]
    assert "the service switched off" in outcome["reason"]
    assert outcome["outputs"] == OFF and not sim.outputs_on()

    folder, *_ = power_on(sim, service)
    service.process.terminate()
    service.process.terminate()
    assert service.process.wait(PATIENCE_S) == 130
    assert not sim.outputs_on()
    outcome = read_record(folder).description["outcome"]
    assert (outcome["reason"], outcome["outputs"]) == ("stopped by SIGTERM", OFF)


def test_a_run_does_not_outlive_a_killed_service(bench):
    sim, service = bench
    folder, process, guard = power_on(sim, service)
    family = [process, guard, *children(service.process.pid)]
    service.process.kill()
    wait_until(lambda: not any(map(is_alive, family)), "every process to end")
    assert not sim.outputs_on()
    outcome = read_record(folder).description["outcome"]
    assert (outcome["reason"], outcome["outputs"]) == ("stopped because the service died", OFF)


def test_an_output_stays_unknown_until_it_is_read_back_or_up_to_the_exit_code(bench):
    sim, service = bench
    kill_both(*power_on(sim, service)[1:], meanwhile=sim.stop)
    assert service.wait_for("bench", "idle")["outcome"]["exit_code"] == 4
    sim.start()
    wait_until(lambda: not service.state("bench")["unknown_outputs"], "the service to try again")

    kill_both(*power_on(sim, service)[1:], meanwhile=sim.stop)
    service.wait_for("bench", "idle")
    service.tell("bench", "start", inline(DISCHARGE))
    state = service.wait_for("bench", "idle")
    assert (state["outcome"]["status"], state["run"]) == ("refused", None)
    assert state["unknown_outputs"] == ["load", "supply"]
    service.process.terminate()
    assert service.process.wait(PATIENCE_S) == 4
    assert "every output has now been read back as off. Zero current was not" in service.said()
    assert "DANGER: an output of bench may be on" in service.said()
