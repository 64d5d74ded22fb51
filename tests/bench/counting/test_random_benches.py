"""On any bench, the results, the record, the report and the truth agree."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from rigs.simulated import bench_data
from rigs.totals import LAYOUTS, measure, report_of, reported_totals, with_shunt

EXAMPLES = int(os.environ.get("CELLBENCH_EXAMPLES", "25"))
UNMEASURED = ["temperature_max_c", "charge_temperature_min_c", "cell_min_v", "cell_max_v"]
OFFSET_A = 0.0045  # of the simulated BMS, with the mean size of its noise


@st.composite
def benches(draw):
    layout = draw(st.sampled_from(sorted(LAYOUTS)))
    lead_ohm = draw(st.sampled_from([0, 0, 0.03]))
    instruments = {
        role: each | {"lead_resistance_ohm": lead_ohm} for role, each in LAYOUTS[layout].items()
    }
    sensors, bms = {}, draw(st.sampled_from([None, {}, {}, {}]))
    if bms is not None:
        sensors, bms = draw(
            st.sampled_from(
                [
                    ({}, {}),
                    ({"current_resolution_a": 0.1}, {}),
                    ({"current_resolution_a": 0.25, "voltage_resolution_v": 0.01}, {}),
                    ({"current_offset_a": 0.02}, {}),
                    ({"period_s": 1}, {}),
                    ({"period_s": 0.3, "current_resolution_a": 0.1}, {}),
                    ({}, {"filter_s": 0.5}),
                ]
            )
        )
        if "load" in instruments and draw(st.booleans()):
            instruments["switcher"] = {"can": {"frame_id": 0x600}}
    data = bench_data(
        instruments,
        battery={"series": 1 if layout == "siglent" else draw(st.sampled_from([1, 3]))},
        limits={"waive": UNMEASURED, "stale_s": 3, "current_tolerance_a": 0.2},
        bms=bms,
        simulation={"seed": draw(st.integers(0, 99)), "sensors": sensors},
    )
    return draw(st.sampled_from([data, data, with_shunt(data), with_shunt(data, primary=True)]))


@st.composite
def steps(draw):
    amps = draw(st.integers(7, 100)) / 100
    action = draw(
        st.sampled_from(
            [
                f"Discharge at {amps} A",
                f"Charge at {amps} A",
                f"Discharge at {3 * amps:.2f} W",
                f"Charge at {amps} A limited to 3.88 V per cell",
                f"Follow us06 at {max(amps, 0.5)} A peak",
                "Rest",
            ]
        )
    )
    return f"{action} for {draw(st.integers(30, 250)) / 10} s"


def check(data, texts, period_s):
    named = [f"{text}, as s{n}" for n, text in enumerate(texts)]
    with TemporaryDirectory() as name:
        period = {"period": f"{period_s} s"} if period_s else {}
        result = measure(Path(name), data, named, **period)
        page = report_of(Path(name))
    outcome, counters, series = result.outcome, result.counters, data["battery"]["series"]
    assert outcome.status == "done", outcome.reason
    assert not [e for e in result.events if "calibration" in e["message"]]
    assert (np.diff(counters, axis=0) >= 0).all()
    net = np.array([result.data["Net Capacity / Ah"], result.data["Net Energy / Wh"]]).T
    np.testing.assert_allclose(counters[:, ::2] - counters[:, 1::2], net, atol=1e-8)
    np.testing.assert_allclose(reported_totals(page), counters[-1], rtol=5e-3, atol=6e-7)

    def assert_true(counted, true, seconds, edges):
        """Within 1.5 %, the sensor's offset, and a sample at each change of step."""
        offset_a = OFFSET_A + data["simulation"]["sensors"].get("current_offset_a", 0)
        slack_ah = (offset_a * seconds + 0.1 * edges * abs(result.current_a).max()) / 3600
        slack = np.array([slack_ah, slack_ah * 4 * series]).repeat(len(true) // 2)
        assert (abs(counted - true) <= 0.015 * abs(true) + slack).all(), (counted, true)

    assert_true(counters[-1], result.truth(), result.time_s[-1], len(texts))
    measured = [e for e in result.events if e["kind"] == "result" and e["results"]]
    for count, event in enumerate(measured, 1):
        rows, found = np.flatnonzero(result.step == count), event["results"]
        first, last = max(rows[0] - 1, 0), rows[-1]
        sizes = np.array([found["capacity"], found["energy"]])
        np.testing.assert_allclose(
            sizes, abs(net[last] - net[first]), rtol=2e-3, atol=2e-6 * 4 * series
        )
        if "capacity" not in event.get("untrusted", {}):
            true = result.truth(*result.time_s[[first, last]])
            assert_true(sizes, abs(true[::2] - true[1::2]), found["duration"], 2)


def examples(count):
    cases = given(
        benches(), st.lists(steps(), min_size=1, max_size=4), st.sampled_from([0, 0.1, 1, 7, 30])
    )
    options = settings(
        max_examples=count,
        deadline=None,
        derandomize=True,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: options(cases(test))


@examples(4)
def test_a_few_benches_agree_with_the_truth(data, texts, period_s):
    check(data, texts, period_s)


@pytest.mark.long
@examples(EXAMPLES)
def test_many_benches_agree_with_the_truth(data, texts, period_s):
    check(data, texts, period_s)
