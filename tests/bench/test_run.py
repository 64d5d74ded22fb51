import asyncio
import errno

import numpy as np
import pytest

from cellbench.bench.run import Run
from cellbench.errors import DeviceError, InputError
from cellbench.profiles import Sequencer
from cellbench.runfolder import writer as record
from cellbench.session.wiring import simulate, virtual_hardware
from cellbench.simulators import run_virtual
from tests.rig import (
    LOAD_AND_SUPPLY,
    NO_TEMPERATURE,
    SOURCE,
    bench_data,
    make_bench,
    make_profile,
    perform,
    read_table,
)

LONG_DISCHARGE = ["Discharge at 1C for 10 minutes"]
layouts = pytest.mark.parametrize("instruments", [LOAD_AND_SUPPLY, SOURCE], ids=["pair", "source"])


def after(seconds, action):
    async def meanwhile(simulator, run):
        await asyncio.sleep(seconds)
        action(simulator, run)

    return meanwhile


def silence_bms(simulator, run):
    simulator.bms.silent = True


def assert_tripped(result, words):
    assert result.outcome.exit_code == 3
    assert words in result.outcome.reason
    assert not result.left_on
    assert set(result.outcome.outputs.values()) == {"off"}
    assert result.description["outcome"]["exit_code"] == 3
    assert [e["message"] for e in result.events if e["kind"] == "trip"] == [result.outcome.reason]
    codes = [e["code"] for e in result.events if e["kind"] in ("trip", "end")]
    assert codes == [result.description["outcome"]["code"]] * 2 == [result.outcome.code] * 2


@layouts
@pytest.mark.parametrize("bms", [{}, None], ids=["bms", "no-bms"])
def test_steps_carry_their_current_for_their_time(tmp_path, instruments, bms):
    steps = ["Discharge at 2C for 10 s", "Rest for 4 s", "Charge at 1 A for 10 s", "Rest for 1 s"]
    result = perform(tmp_path, steps, bench_data(instruments, bms=bms, limits=NO_TEMPERATURE))
    assert result.outcome.exit_code == 0
    assert not result.left_on
    for step, current_a in enumerate([-4.4, 0, 1, 0], 1):
        assert np.median(result.current_a[result.step == step]) == pytest.approx(
            current_a, abs=0.01
        )
        assert result.current_a[result.step == step][-1] == pytest.approx(current_a, abs=0.01)
    assert np.sum(result.current_a < -4) == pytest.approx(100, abs=1)
    true_ah = (result.simulator.battery.soc - 0.6) * 2.2
    assert true_ah == pytest.approx(-34 / 3600, rel=0.01)
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(true_ah, rel=0.02)
    assert [e["message"] for e in result.events if e["kind"] == "step"] == steps


@layouts
@pytest.mark.parametrize(
    ("soc", "verb", "target_v"), [(0.93, "Charge", 4.2), (0.5, "Discharge", 3.6)]
)
@pytest.mark.long
def test_cc_cv_holds_the_voltage_while_the_current_falls(
    tmp_path, instruments, soc, verb, target_v
):
    steps = [f"{verb} at C/2 until {target_v} V", f"Hold at {target_v} V until C/4"]
    result = perform(tmp_path, steps, bench_data(instruments, simulation={"initial_soc": soc}))
    assert result.outcome.exit_code == 0
    held_v = result.voltage_v[result.step == 2]
    assert len(held_v) > 300
    assert np.abs(held_v[50:] - target_v).max() < 0.01
    assert abs(result.current_a[-1]) == pytest.approx(0.55, abs=0.03)


@pytest.mark.long
def test_a_cycle_changes_over_between_load_and_supply(tmp_path):
    result = perform(tmp_path, ["Follow fuds at 2C peak for 400 s"])
    assert result.outcome.exit_code == 0
    assert result.current_a.min() < -4 and result.current_a.max() > 1


def test_the_same_seed_gives_the_same_record(tmp_path):
    records = []
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        (tmp_path / name).mkdir()
        perform(tmp_path / name, ["Discharge at 1C for 5 s"], bench_data(simulation={"seed": seed}))
        records.append((tmp_path / name / "run" / "data.bdf.csv").read_bytes())
    assert records[0] == records[1] != records[2]


def test_live_estimates_recover_from_a_wrong_start(tmp_path):
    result = perform(
        tmp_path, ["Discharge at 1C for 2 minutes"], estimators=["ekf", "coulomb"], initial_soc=0.9
    )
    true_soc = read_table(tmp_path / "run" / "truth.csv")["SoC / 1"][-1]
    assert result.data["SoC / 1"][-1] == pytest.approx(true_soc, abs=0.03)
    assert result.data["SoC coulomb / 1"][-1] == pytest.approx(true_soc + 0.3, abs=0.005)


def test_a_pack_records_each_cell_and_trips_on_the_weakest(tmp_path):
    data = bench_data(battery={"series": 4}, simulation={"initial_soc": 0.05, "spread": 0.02})
    result = perform(tmp_path, LONG_DISCHARGE, data)
    last = [result.data[f"Cell {number} Voltage / V"][-1] for number in (1, 2, 3, 4)]
    assert_tripped(result, f"cell {np.argmin(last) + 1} voltage")
    assert np.mean(last) > 2.72


@layouts
@pytest.mark.parametrize(
    ("step", "sections", "words"),
    [
        ("Discharge at 2C for 1 hour", {"simulation": {"initial_soc": 0.03}}, "cell_min_v"),
        ("Charge at 1C for 1 hour", {"simulation": {"initial_soc": 0.93}}, "cell_max_v"),
        ("Discharge at 2C for 10 minutes", {"limits": {"temperature_max_c": 26}}, "max_c"),
        ("Charge at 1C for 1 minute", {"simulation": {"ambient_c": -5}}, "too cold to charge"),
        (
            "Discharge at C/10 for 1 hour",
            {
                "limits": {"temperature_min_c": -10},
                "simulation": {"ambient_c": -30, "initial_temperature_c": -9},
            },
            "below temperature_min_c",
        ),
    ],
)
def test_limits_trip(tmp_path, instruments, step, sections, words):
    assert_tripped(perform(tmp_path, [step], bench_data(instruments, **sections)), words)


def test_a_cold_cell_gets_no_charge_at_all(tmp_path):
    result = perform(tmp_path, ["Charge at 1C for 9 s"], bench_data(simulation={"ambient_c": -5}))
    assert result.simulator.battery.soc == pytest.approx(0.6, abs=1e-9)


def test_a_battery_outside_its_limits_is_refused_and_leaves_no_folder(tmp_path):
    with pytest.raises(DeviceError, match=r"before the test.*temperature_max_c"):
        perform(tmp_path, LONG_DISCHARGE, bench_data(simulation={"ambient_c": 58}))
    assert not (tmp_path / "run").exists()


def test_a_profile_beyond_the_rating_is_refused(tmp_path):
    with pytest.raises(InputError, match="3 A"):
        perform(tmp_path, ["Charge at 4 A for 1 s"], bench_data(limits={"charge_max_a": 5}))


def test_a_pack_beyond_the_rated_voltage_is_refused(tmp_path):
    data = bench_data(battery={"series": 2}, supply={"channel": 3})
    with pytest.raises(DeviceError, match="rated for 5 V"):
        perform(tmp_path, ["Charge at 1 A for 1 s"], data)


def test_a_silent_bms_trips(tmp_path):
    result = perform(tmp_path, LONG_DISCHARGE, meanwhile=after(10, silence_bms))
    assert_tripped(result, "stale data")
    assert result.outcome.duration_s - result.time_s[-1] == pytest.approx(1.1, abs=0.11)


def test_a_bms_that_never_speaks_is_refused(tmp_path):
    with pytest.raises(DeviceError, match="has sent no valid"):
        perform(tmp_path, LONG_DISCHARGE, meanwhile=after(0, silence_bms))


@layouts
@pytest.mark.parametrize("seconds", [0, 0.01, 0.3, 0.7, 1.1, 1.5, 5])
def test_a_stop_at_any_moment_leaves_everything_off(tmp_path, instruments, seconds):
    stop = after(seconds, lambda _, run: run.stop())
    result = perform(tmp_path, LONG_DISCHARGE, bench_data(instruments), stop)
    assert result.outcome.exit_code == 130
    assert not result.left_on


def test_cancelling_the_task_twice_still_switches_off(tmp_path):
    bench = make_bench(tmp_path, bench_data())
    run = Run(bench, make_profile(tmp_path, LONG_DISCHARGE), tmp_path / "run")

    async def main():
        async with simulate(bench).running() as simulator:
            task = asyncio.create_task(run.execute(virtual_hardware(bench, simulator)))
            await asyncio.sleep(10)
            assert simulator.instruments["load"].is_on
            while not task.done():
                task.cancel()
                await asyncio.sleep(0.001)
            assert task.cancelled()
            assert not simulator.instruments["load"].is_on

    run_virtual(main())


def test_a_bug_in_the_loop_switches_off(tmp_path, monkeypatch):
    def break_it(simulator, run):
        monkeypatch.setattr(Sequencer, "update", lambda *_: 1 / 0)

    result = perform(tmp_path, LONG_DISCHARGE, meanwhile=after(10, break_it))
    assert_tripped(result, "ZeroDivisionError")


def test_a_record_that_cannot_be_written_ends_the_test(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fill = after(40, lambda *_: monkeypatch.setattr(record.RunWriter, "append_rows", full))
    result = perform(tmp_path, LONG_DISCHARGE, meanwhile=fill)
    assert result.outcome.exit_code == 3
    assert "No space left" in result.outcome.reason
    assert not result.left_on
    assert len(result.time_s) > 200


def test_failing_estimators_and_subscribers_are_dropped_and_reported(tmp_path, monkeypatch):
    def break_estimator(simulator, run):
        estimator = run._estimates._estimators["default"]
        monkeypatch.setattr(type(estimator), "step", lambda *_: 1 / 0)

    result = perform(
        tmp_path,
        ["Discharge at 1C for 10 s"],
        meanwhile=after(5, break_estimator),
        subscribers=[lambda news: 1 / 0],
    )
    assert result.outcome.exit_code == 0
    warnings = " ".join(e["message"] for e in result.events if e["kind"] == "warning")
    assert "subscriber failed" in warnings and "estimator 'default' failed" in warnings
    assert np.isfinite(result.data["SoC / 1"][0]) and np.isnan(result.data["SoC / 1"][-1])


def test_the_folder_describes_the_run(tmp_path):
    described = perform(tmp_path, ["Rest for 1 s"]).description
    assert described["format_version"] == 1
    assert "DL30" in described["instruments"]["load"]["identity"]
    assert described["bench"]["battery"]["full_v"] == 4.2
    assert described["model"]["name"] == "samsung-icr18650-22f"
    assert described["outcome"]["outputs"] == {"load": "off", "supply": "off"}


def test_an_overflow_in_a_reply_of_fixed_width_is_no_reading(tmp_path):
    fault = {"device": "supply", "kind": "invalid_reading", "after": "power_on", "at_s": 1}
    limits = {"waive": ["temperature_max_c", "charge_temperature_min_c"]}
    supply = {"supply": {"driver": "korad-ka3005p"}}
    data = bench_data(supply, bms=None, limits=limits, simulation={"faults": [fault]})
    result = perform(tmp_path, ["Charge at 1 A for 9 s"], data)
    assert result.outcome.status == "tripped"
    assert result.current_a.max() < 1.1
