"""A simulated run's results and totals beside what its battery really carried."""

import re

import numpy as np

from cellbench.bench.run import Run
from cellbench.logs import labels, read_log
from cellbench.profiles import load_profile
from cellbench.reports import write_report
from cellbench.session.wiring import simulate
from rigs.simulated import (
    LOAD_AND_SUPPLY,
    NO_TEMPERATURE,
    SOURCE,
    bench_data,
    carry_out,
    make_bench,
    write_json,
)

LAYOUTS = {
    "rigol": LOAD_AND_SUPPLY,
    "siglent": {"load": {"driver": "siglent-sdl1000x"}, "supply": {"driver": "keysight-e36300"}},
    "bk": {"load": {"driver": "bk-8600"}, "supply": {"driver": "korad-ka3005p"}},
    "ea": SOURCE,
    "itech": {"source": {"driver": "itech-it6000c"}},
    "keysight": {"source": {"driver": "keysight-rp7900"}},
    "keithley": {"source": {"driver": "keithley-2450"}},
}
SHUNT = {"measures": "current", "shunt_ohm": 0.01, "name": "shunt"}


def bench(layout="rigol", faults=(), bms=(), limits=(), **sensors):
    simulation = {"sensors": sensors, "faults": list(faults)}
    bms = None if bms is None else dict(bms)
    limits = NO_TEMPERATURE | dict(limits)
    return bench_data(LAYOUTS[layout], bms=bms, limits=limits, simulation=simulation)


def scaled(device, factor):
    return {"device": device, "kind": "wrong_scale", "value": factor}


def said(result, words):
    return [event for event in result.events if words in event["message"]]


def with_shunt(data, **channel):
    return data | {"sensors": [{"driver": "keysight-34970a", "channels": {"101": SHUNT | channel}}]}


def measure(folder, data, steps, meanwhile=None, **profile):
    """`truth(from_s, to_s)` gives the true Ah in and out, and Wh in and out."""
    bench = make_bench(folder, data)
    simulator, pieces = simulate(bench), []
    circuit, battery = simulator.circuit, simulator.circuit.battery
    step, record_truth, origins_s = battery.step, simulator.record_truth, []

    def noting_step(seconds):
        if seconds:
            pieces.append((circuit.time_s, seconds, battery.current_a, battery.voltage_v))
        step(seconds)

    def noting_origin(path, origin_s):
        origins_s.append(origin_s)
        record_truth(path, origin_s)

    battery.step, simulator.record_truth = noting_step, noting_origin
    profile = load_profile(write_json(folder / "profile.yaml", {"steps": steps, **profile}))
    run = Run(bench, profile, folder / "run")
    result = carry_out(run, simulator, meanwhile)
    end_s, seconds, current_a, voltage_v = np.array(pieces).T
    end_s -= origins_s[0]

    def truth(from_s=0.0, to_s=np.inf):
        within_s = np.clip(np.minimum(end_s, to_s) - np.maximum(end_s - seconds, from_s), 0, None)
        ah = [np.maximum(way * current_a, 0) * within_s / 3600 for way in (1, -1)]
        return np.array([each.sum() for each in (*ah, *(each * voltage_v for each in ah))])

    result.truth = truth
    result.counters = np.array([result.data[label] for label in labels.COUNTERS]).T
    return result


def report_of(folder):
    write_report(folder / "report.html", read_log(folder / "run"))
    return (folder / "report.html").read_text(encoding="utf-8")


def reported_totals(page):
    """In the order of the record's counters."""
    found = []
    for name in ("Charge in", "Charge out", "Energy in", "Energy out"):
        number, prefix = re.search(rf">{name}<\D*([\d.,]+)\s([µmk]?)[AW]h", page).groups()
        found.append(
            float(number.replace(",", "")) * {"µ": 1e-6, "m": 1e-3, "k": 1e3, "": 1}[prefix]
        )
    return np.array(found)
