"""The commands on Windows, against `cellbench sim`. `tasks.py wine-test` runs them under Wine."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import venv
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellbench.drivers import file_owner
from cellbench.service.workers.child import Child
from rigs.live import CELLBENCH, DISCHARGE, Controller, LiveBench, live_data, serving, wait_until
from rigs.served import PATIENCE_S
from rigs.serving import inline
from rigs.serving import serving as service_in
from rigs.simulated import read_record, write_json

if sys.platform != "win32":
    pytest.skip("needs Windows, or `tasks.py wine-test`", allow_module_level=True)

from tests.windows import win32

pytestmark = pytest.mark.realtime

# Starts the command once its standard input closes, so that it can be put in a job first.
WHEN_TOLD = [
    "-c",
    "import sys; sys.stdin.read(); from cellbench.cli.app import main; main()",
]


class WindowsController(Controller):
    def __init__(self, arguments, folder, program=CELLBENCH):
        self.process = subprocess.Popen(
            [*program, *map(str, arguments)],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.pid, self.guard, self.said = self.process.pid, None, ""
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def find_guard(self):
        """By the marker that the run has left."""
        with os.scandir(os.environ["CELLBENCH_STATE_DIR"]) as entries:
            path = next(each.path for each in entries if each.name.endswith(".json"))
        with open(path, "rb") as marker:  # noqa: PTH123
            self.guard = json.load(marker)["guard_pid"]

    def exit_code(self):
        guard, self.guard = self.guard, None
        code = super().exit_code()
        wait_until(lambda: not (guard and win32.is_alive(guard)), "the guard to end")
        return code

    def abandon(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()
        if self.guard and win32.is_alive(self.guard):
            os.kill(self.guard, signal.SIGTERM)
        self._reader.join()


class WindowsBench(LiveBench):
    def command(self, *arguments, jobs=(), program=CELLBENCH):
        """`jobs` are the limits of nested job objects, from the outermost."""
        program = [program[0], *WHEN_TOLD] if jobs else program
        controller = WindowsController(arguments, self._folder, program)
        self._cleanup.callback(controller.abandon)
        controller.jobs = self._cleanup.enter_context(contextlib.ExitStack())
        for limits in jobs:
            controller.jobs.enter_context(win32.job_around(controller.pid, limits))
        controller.process.stdin.close()
        return controller

    def warnings(self):
        return " ".join(each["message"] for each in self.events("warning"))

    def assert_guard_switched_off(self, run):
        run.exit_code()
        self.assert_safe()
        (report,) = self.events("guard")
        assert "died" in report["message"] and set(report["outputs"].values()) == {"off"}


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    """Shared, since a process is slow to start under Wine."""
    win32.user32.GetDesktopWindow()  # or Wine's desktop would start inside a job, and end with it
    data = live_data(limits={"stale_s": 10})
    for role in ("load", "supply"):
        data[role] = data[role] | {"timeout_s": 5}
    with serving(tmp_path_factory.mktemp("sim"), data) as sim:
        yield sim


@pytest.fixture
def bench(tmp_path, sim):
    with contextlib.ExitStack() as cleanup:
        yield WindowsBench(tmp_path, sim, cleanup)


def test_a_virtual_run_and_its_report(cli, tmp_path):
    steps = ["Discharge at 1C for 1 minute", "Follow fuds at 1C peak for 1 minute"]
    profile = write_json(tmp_path / "Zelle ü.yaml", {"name": "25 °C", "steps": steps})
    done = cli("run", profile, "--out", "Prüfung 1")
    assert done.returncode == 0, done.stderr
    assert read_record(tmp_path / "Prüfung 1").description["outcome"]["status"] == "done"
    assert cli("report", "Prüfung 1", "-o", "run.html").returncode == 0


def test_a_run_ends_well_while_a_scanner_has_its_files_open(bench):
    run = bench.run("Discharge at 1 A for 3 seconds", "Charge at 1 A for 2 seconds")
    with (bench.out / "run.json").open(), (bench.out / "data.bdf.csv").open():
        bench.assert_ended(run, 0)
    assert [each["device"] for each in bench.sim.events("on")[-2:]] == ["load", "supply"]
    assert "awake" not in bench.warnings()


def test_stop_and_resume(bench):
    run = bench.run(DISCHARGE)
    assert bench.command("stop", bench.out).exit_code() == 0
    bench.assert_ended(run, 130)
    run = bench.power_on("resume", bench.out)
    win32.console_event(run.pid, win32.CTRL_BREAK, PATIENCE_S)
    bench.assert_ended(run, 130, "SIGBREAK")


def test_the_guard_switches_off_after_a_kill_in_a_virtual_environment(bench, tmp_path):
    venv.create(tmp_path / "venv", system_site_packages=True)
    run = bench.run(DISCHARGE, program=[tmp_path / "venv/Scripts/python.exe", *CELLBENCH[1:]])
    assert "job object" not in bench.warnings()
    run.process.kill()
    bench.assert_guard_switched_off(run)


def test_the_guard_outlives_a_closed_job_object(bench):
    run = bench.run(DISCHARGE, jobs=[win32.BREAKAWAY_OK])  # as sshd's is
    assert "job object" not in bench.warnings()
    run.jobs.close()
    bench.assert_guard_switched_off(run)


@pytest.mark.parametrize("jobs", [[0], [0, win32.SILENT_BREAKAWAY_OK]], ids=["one", "nested"])
def test_a_job_that_keeps_the_guard_is_warned_of_and_off_clears_up_after_it(bench, jobs):
    run = bench.run(DISCHARGE, jobs=jobs)
    assert "the guard cannot leave the Windows job object" in bench.warnings()
    run.jobs.close()
    run.exit_code()
    off = bench.command("off", "--bench", bench.sim.path)
    assert off.exit_code() == 0, off.said
    bench.assert_safe()


ENDINGS = {
    "console was closed": lambda pid: win32.console_event(pid, win32.CTRL_CLOSE, PATIENCE_S),
    "log-off": lambda pid: win32.end_session(pid, win32.LOG_OFF),
    "shutdown": lambda pid: win32.end_session(pid, win32.SHUTDOWN),
}


@pytest.mark.parametrize("reason", ENDINGS)
def test_windows_is_held_until_the_outputs_are_off(bench, reason):
    run = bench.run(DISCHARGE)
    win32.end_session(run.pid, win32.SHUTDOWN, is_cancelled=True)
    bench.wait_for_rows(3)
    ENDINGS[reason](run.pid)
    run.process.kill()  # as Windows would now
    outcome = bench.record().description["outcome"]
    assert reason in outcome["reason"] and set(outcome["outputs"].values()) == {"off"}
    bench.assert_safe()
    run.exit_code()


def test_the_guard_holds_a_log_off_if_the_controller_is_ended_unheard(bench):
    run = bench.run(DISCHARGE)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(win32.end_session, run.guard, win32.LOG_OFF)
        try:
            bench.wait_for_rows(10)
            assert not answer.done()
        finally:
            run.process.kill()
        answer.result()
    bench.assert_guard_switched_off(run)


def test_a_served_run_ends_when_told_and_when_the_service_is_killed(bench, tmp_path):
    name = bench.sim.path.stem
    with service_in(tmp_path, bench.sim.path) as service:
        assert service.get("/").status == 200
        for is_stopped in (True, False):
            before = len(bench.sim.events("on"))
            service.tell(name, "start", inline(DISCHARGE))
            service.wait_for(name, "running")
            bench.sim.wait_for("on", before + 1)
            if is_stopped:
                service.tell(name, "stop")
                assert service.wait_for(name, "idle")["outcome"]["status"] == "stopped"
                bench.assert_safe()
        service.process.kill()

        def reasons():
            with contextlib.suppress(OSError):
                files = sorted(service.runs.glob("**/run.json"))
                outcomes = [json.loads(path.read_bytes())["outcome"] for path in files]
                return all(outcomes) and [each["reason"] for each in outcomes]

        assert "stopped because the service died" in wait_until(reasons, "both outcomes")
        bench.assert_safe()


def test_only_our_own_files_and_an_administrators_are_trusted(tmp_path):
    with (tmp_path / "marker.json").open("wb") as file:
        assert file_owner.is_ours_or_an_administrators(file)
    trusted = {"S-1-5-18": True, "S-1-5-32-544": True, "S-1-5-21-1-2-3-1001": False}
    assert {name: file_owner._is_trusted(win32.sid(name)) for name in trusted} == trusted


def test_a_child_that_dies_as_it_starts_is_not_waited_for():
    async def kill_at_once():
        async with Child(print) as child, asyncio.timeout(PATIENCE_S):
            child.kill()
            return await child.receive()

    assert asyncio.run(kill_at_once()) is None
