"""A bare cell against `cellbench sim`, with a scanner on TCP and a logger on a pseudo-terminal."""

import json

from rigs.live import DISCHARGE, REALTIME, fault, live_bench, live_data

pytestmark = REALTIME

SENSORS = [
    {"driver": "keysight-34970a", "channels": {"101": {"measures": "temperature", "type": "K"}}},
    {
        "driver": "serial-lines",
        "period_s": 0.2,
        "channels": {"2": {"measures": "voltage", "name": "tabs"}},
    },
]


def test_meters_are_locked_traced_and_trip_and_off_leaves_them_alone(tmp_path):
    faults = [fault("meter", "drop", 1), fault("battery", "temperature", 7, value=95)]
    data = live_data(faults=faults, bms=None) | {"sensors": SENSORS}
    with live_bench(tmp_path, data, serial=["meter2"]) as bench:
        run = bench.power_on(*bench.run_arguments([DISCHARGE]), "--trace")
        other = {key: bench.sim.data[key] for key in ("battery", "sensors")}
        (tmp_path / "other.yaml").write_text(json.dumps(other))
        probe = bench.command("probe", "--bench", tmp_path / "other.yaml")
        assert probe.exit_code() == 2 and probe.said.count("in use by another") == 2
        bench.assert_ended(run, 3, "by '101', temperature 95.0 degC")
        assert "tabs 3.8" in run.said and "was set up again" in run.said
        trace = (bench.out / "trace.log").read_text()
        assert " meter > READ?" in trace and " meter2 < 0,3.8" in trace
        connections = len(bench.sim.events("connected", device="meter"))
        assert bench.command("off", "--bench", bench.sim.path).exit_code() == 0
        assert len(bench.sim.events("connected", device="meter")) == connections == 2
