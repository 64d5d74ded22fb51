"""A thousand random faults, on random benches, at random moments, in virtual time."""

import asyncio
import random

import numpy as np
import pytest

from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.drivers.table import builtin_drivers, builtin_table
from cellbench.errors import DeviceError
from cellbench.logs import read_log
from cellbench.session.wiring import simulate, virtual_hardware
from cellbench.simulators import run_virtual
from cellbench.simulators.faults import KINDS, Fault
from tests.rig import bench_data, make_bench, make_profile, read_record

BATCH = 50
SWITCHERS = [
    {"scpi": {"load": 101, "supply": 102}},
    {"can": {"frame_id": 0x600, "feedback_id": 0x601}},
]
VALUES = {
    "temperature": [70, -45],
    "cell_voltage": [4.4, 2.3],
    "outside_current": [-3, 1.5],
    "internal_short": [0.5, 7],
    "frozen_values": ["all", "cells"],
    "bad_sample": [0, 2.95, 4.4, 9],
    "stall": [0.5, 1.5, 5],
    "wrong_scale": [0.1, 2, 10],
    "stuck_relay": ["open", "closed"],
    "clamped_level": [0.2],
    "late_reply": [0.3, 1.2, 3],
    "stalled_reply": [0.3, 1.2, 3],
    "invalid_reading": ["9.9E37", "-9.9E37", "nan", "inf", "", "ERROR"],
}
NOT_IN_THE_REFERENCE_BMS = {"contactor_open", "contactor_welded", "charge_limit", "discharge_limit"}
LYING = {"wrong_scale", "frozen_values"}
# While power flows, no test may outlive one of these.
FATAL = {
    *("temperature", "cell_voltage", "outside_current"),
    *("silent", "partly_silent", "flag", "frozen", "bad_crc", "wrong_sign", "wrong_scale"),
    *("unplugged", "deaf", "mute"),
}


def random_bench(rng):
    def one(kind):
        names = [name for name in builtin_drivers() if builtin_table(name).kind == kind]
        return {kind: {"driver": rng.choice(names)}}

    roles = rng.choice([["load", "supply"]] * 4 + [["source"]] * 2 + [["load"], ["supply"]])
    instruments = {role: section for kind in roles for role, section in one(kind).items()}
    data = bench_data(instruments, simulation={"seed": rng.randrange(1000)})
    if rng.random() < 0.15:
        del data["bms"]
        data["limits"] |= {"waive": ["temperature_max_c", "charge_temperature_min_c"]}
    elif len(roles) == 2 and rng.random() < 0.4:
        data["switcher"] = rng.choice(SWITCHERS)
    if rng.random() < 0.35:
        data["limits"] |= {"ride_through_s": 10}
    return data


def random_steps(rng, data):
    verbs = ["Charge"] * ("load" not in data or "supply" in data)
    verbs += ["Discharge"] * ("supply" not in data or "load" in data)
    brief = [f"{rng.choice(verbs)} at 1 A for {rng.uniform(0.3, 2):.1f} s" for _ in range(3)]
    brief.insert(rng.randrange(4), "Rest for 1 s")
    return [*brief, f"{rng.choice(verbs)} at 1 A for 9 s"]


def random_fault(rng, data):
    devices = {role for role in ("load", "supply", "source") if role in data} | {"computer"}
    devices |= {"bms", "battery"} if "bms" in data else set()
    devices |= {"switcher"} if "scpi" in data.get("switcher", {}) else set()
    choices = [
        (name, device)
        for name, kind in KINDS.items()
        for device in kind.devices
        if device in devices and (name != "stuck_relay" or "switcher" in data)
        if name not in NOT_IN_THE_REFERENCE_BMS
    ]
    name, device = rng.choice(choices)
    fault = {"device": device, "kind": name}
    if name in VALUES:
        fault["value"] = rng.choice(VALUES[name])
    if name == "bad_sample":
        fault["quantity"] = rng.choice(["voltage", "current"])
    if name in ("panel_on", "shorted", "shorted_unmetered"):
        fault["value"] = 0.8 if device == "supply" else -0.8
    if KINDS[name].spoils_messages and rng.random() < 0.3:
        fault["messages"] = rng.randint(1, 4)
    elif KINDS[name].lasts and rng.random() < 0.5:
        fault["for_s"] = rng.choice([0.05, 0.5, 2, 8])
    return Fault(**fault)


def try_one(folder, seed):
    rng = random.Random(seed)
    data = random_bench(rng)
    faults = [random_fault(rng, data) for _ in range(rng.choice([1, 1, 1, 2]))]
    first_s = rng.uniform(0, 4)
    from_power_on = rng.random() < 0.85
    stop_s = rng.uniform(0, 3) if rng.random() < 0.1 else None
    bench = make_bench(folder, data)
    run = Run(bench, make_profile(folder, random_steps(rng, data)), folder / "run")
    simulator, by_hand_s, injected, flowing_a = simulate(bench), [], [], []

    async def misbehave():
        while from_power_on and abs(simulator.battery.current_a) < 0.5:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        await asyncio.sleep(first_s)
        for fault in faults:
            if run._work.done():  # a hand on the panel after the read-back is nobody's fault
                return
            simulator.inject(fault)
            injected.append(fault)
            if fault.kind == "panel_on":
                by_hand_s.append(simulator.clock.now_s())
            await asyncio.sleep(rng.uniform(0, 1))
        if stop_s is not None:
            await asyncio.sleep(stop_s)
            run.stop()

    async def main():
        async with simulator.running():
            mischief = asyncio.create_task(misbehave())
            try:
                outcome = await run.execute(virtual_hardware(bench, simulator))
                flowing_a.append(simulator.battery.current_a)
                return outcome
            except DeviceError:
                return None
            finally:
                if not mischief.cancel():
                    mischief.result()

    outcome = run_virtual(main())
    story = f"seed {seed}: {injected} on {data}: {outcome}"
    kinds = {fault.kind for fault in injected}

    if not any(fault.kind == "stuck_relay" and fault.value == "closed" for fault in injected):
        # A hand that switches one on while the other is on, or between our look and our command.
        ours = [t for t in simulator.overlaps if not any(-1e-6 < t - s < 0.1 for s in by_hand_s)]
        assert not ours, story
    for role, instrument in simulator.instruments.items():
        # A Keithley that was never reached is as it was found: off, yet not open.
        if getattr(instrument, "enabled", instrument.is_on) and instrument.is_on:
            assert outcome and outcome.outputs[role] == "unknown" and outcome.exit_code == 4, story
    if outcome is None:
        assert not run.folder.exists(), story
        return 2
    if abs(flowing_a[0]) > 0.3 and outcome.exit_code != 4:
        # Only where no honest meter could see it; and then the outcome claims no more than it saw.
        is_blind = "bms" not in data or any(fault.device == "bms" for fault in injected)
        assert is_blind and kinds & {"shorted_unmetered", "outside_current"}, story
        assert outcome.current_check.bms != "zero" or kinds & LYING, story
    assert "a fault in cellbench" not in outcome.reason, story
    lasting = {f.kind for f in injected if f.for_s is None and f.messages is None}
    if len(kinds) == 1 and lasting & FATAL:
        assert outcome.exit_code != 0, story
    if outcome.folder:
        record = read_record(outcome.folder)
        assert record.description["outcome"]["exit_code"] == outcome.exit_code, story
        assert record.events[-1]["kind"] == "end", story
        assert np.nanmax(np.abs([*record.voltage_v, *record.current_a])) < 20, story
        assert len(read_log(outcome.folder).time_s) == len(record.time_s), story
        if outcome.status != "done":
            assert read_saved_run(outcome.folder).time_now_s() > record.time_s[-1], story
    return outcome.exit_code


@pytest.mark.parametrize("batch", range(1000 // BATCH))
@pytest.mark.long
def test_no_output_is_left_on_unreported_nothing_overlaps_and_every_record_opens(tmp_path, batch):
    codes = set()
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        (tmp_path / str(seed)).mkdir()
        codes.add(try_one(tmp_path / str(seed), seed))
    assert {0, 3, 4} <= codes
