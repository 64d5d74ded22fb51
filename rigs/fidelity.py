"""What a simulated battery really carries, when a profile runs through the real drivers."""

import asyncio
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rigs.simulated import LOAD_AND_SUPPLY, SOURCE, bench_data, perform

SAMPLE_S = 0.1
FUDS_S = 1372
SECOND_LAP_S = 200
DIODE = {"driver": "rigol-dp800", "diode_drop_v": 0.6, "lead_resistance_ohm": 0.05}
# From off, to off, to another level, and to the other direction. The Keithley 2450 gives 1 A.
PULSES_A = (-1, -0.5, 1, 0, 0.5, 1, -1)
# A step for one cell, with the SoC that it starts from. The discharges run through the knee.
REGULATED = {
    "discharge": ("Discharge", 10, "W", "empty", 0.02),
    "charge": ("Charge", 7, "W", "3.58 V per cell", 0.0),
    "resistance": ("Discharge", 1, "Ohm", "empty", 0.02),
}


def pair(load, supply):
    return {"load": {"driver": load}, "supply": {"driver": supply}}


LAYOUTS = {
    "ea-psb": SOURCE,
    "itech-it6000c": {"source": {"driver": "itech-it6000c"}},
    "keysight-rp7900": {"source": {"driver": "keysight-rp7900"}},
    "keithley-2450": {"source": {"driver": "keithley-2450"}},
    "rigol": LOAD_AND_SUPPLY,
    "siglent+keysight": pair("siglent-sdl1000x", "keysight-e36300"),
    "bk+korad": pair("bk-8600", "korad-ka3005p"),
    "rigol+diode": LOAD_AND_SUPPLY | {"supply": DIODE},
    "rigol+scpi-switcher": LOAD_AND_SUPPLY | {"switcher": {"scpi": {"load": 101, "supply": 102}}},
    "rigol+can-switcher": LOAD_AND_SUPPLY
    | {"switcher": {"can": {"frame_id": 0x600, "feedback_id": 0x601}}},
}


class Carried(NamedTuple):
    """The battery's true state at each change of current, and in between."""

    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray

    def mean_a(self, edges_s):
        """Return the mean current between each two of these times."""
        charge = np.r_[0, np.cumsum(self.current_a[:-1] * np.diff(self.time_s))]
        return np.diff(np.interp(edges_s, self.time_s, charge)) / np.diff(edges_s)

    def spans_s(self, is_in):
        """Return the start and the end of each stretch of rows for which `is_in` holds."""
        edges = np.flatnonzero(np.diff(np.r_[False, is_in[:-1], False]))
        return self.time_s[edges].reshape(-1, 2)

    def near_s(self, current_a):
        return self.spans_s(np.abs(self.current_a - current_a) < 0.02)


def carried(steps, layout, **sections):
    rows = []

    async def watch(simulator, run):
        simulator.listeners.append(lambda e: rows.append((e.time_s, e.current_a, e.voltage_v)))
        while True:
            battery = simulator.battery
            rows.append((simulator.circuit.time_s, battery.current_a, battery.voltage_v))
            await asyncio.sleep(SAMPLE_S)

    with tempfile.TemporaryDirectory() as folder:
        result = perform(Path(folder), steps, bench_data(LAYOUTS[layout], **sections), watch)
    assert result.outcome.exit_code == 0, result.outcome.reason
    return Carried(*np.array(rows).T)


def pulses(layout):
    """Return the true length of each 10 s pulse, and the longest gap at a change of direction."""
    steps = [
        f"{'Charge' if a > 0 else 'Discharge'} at {abs(a)} A for 10 s" if a else "Rest for 1 s"
        for a in PULSES_A
    ]
    truth = carried(steps, layout)
    spans = sorted((*span, a) for a in set(PULSES_A) - {0} for span in truth.near_s(a))
    starts_s, ends_s, levels_a = np.array(spans).T
    assert list(levels_a) == [a for a in PULSES_A if a]
    return ends_s - starts_s, (starts_s[1:] - ends_s[:-1])[levels_a[1:] * levels_a[:-1] < 0].max()


def regulation_errors(kind, layout, series):
    """Return the largest relative error in the step's first second, and from then to its end."""
    verb, level, unit, end, soc = REGULATED[kind]
    steps = [f"{verb} at {level * series} {unit} until {end}"]
    truth = carried(steps, layout, battery={"series": series}, simulation={"initial_soc": soc})
    [(start_s, end_s)] = truth.spans_s(truth.current_a != 0)
    assert end_s - start_s > 60
    on = (truth.time_s >= start_s) & (truth.time_s < end_s) & (truth.current_a != 0)
    size_a = truth.current_a[on] * (1 if verb == "Charge" else -1)
    values = truth.voltage_v[on] * size_a ** (1 if unit == "W" else -1)
    errors, is_first = np.abs(values / (level * series) - 1), truth.time_s[on] < start_s + 1
    return errors[is_first].max(), errors[~is_first].max()


def hold_end_a(layout):
    """Return the true mean current over the last 30 s of a hold that should end at 0.1 A."""
    truth = carried(["Hold at 3.7 V until 0.1 A"], layout)
    end_s = truth.spans_s(truth.current_a != 0)[-1, 1]
    return abs(truth.mean_a([end_s - 30, end_s])[0])


def fuds(layout):
    """Return each second's mean discharge in percent of peak, and how late the second lap is."""
    truth = carried(
        ["Discharge at 0.1 A for 1 s", f"Follow fuds at 1C peak for {FUDS_S + SECOND_LAP_S} s"],
        layout,
    )
    start_s = truth.near_s(-0.1)[0, 1]
    percent = -100 * truth.mean_a(start_s + np.arange(FUDS_S + 1)) / 2.2
    rises_s = truth.spans_s(truth.current_a < -0.5)[:, 0]
    second_s = rises_s[rises_s > start_s + FUDS_S]
    return percent, np.mean(second_s - rises_s[: len(second_s)]) - FUDS_S


def measured_fuds(data):
    return np.loadtxt(data / "cycles/fuds_measured_percent.csv", delimiter=",", skiprows=1)[:, 1]
