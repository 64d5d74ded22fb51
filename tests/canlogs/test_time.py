from itertools import pairwise

import can
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.canlogs import Timeline
from cellbench.canlogs.time_unit import settle_unit


def follow(stamps):
    timeline = Timeline(1.0)
    moments = timeline.follow(can.Message(timestamp=stamp) for stamp in stamps)
    return [moment.time_s for moment in moments], timeline.repairs


@pytest.mark.parametrize(
    ("stamps", "times_s", "repair"),
    [
        ([42, 42.2, 42.1, 42.3], [0, 0.2, 0.2, 0.3], "stepped back"),
        ([42, 42.1, 942.2, 42.3], [0, 0.1, 0.1, 0.3], "far from both"),
        ([42, 42.1, 0, 42.3], [0, 0.1, 0.1, 0.3], "far from both"),
        ([4294.867296, 0, 0.1], [0, 0.1, 0.2], "wrapped"),
        ([3642, 3642.1, 42.2, 42.3], [0, 0.1, 2.1, 2.2], "started again"),
    ],
)
def test_repairs(stamps, times_s, repair):
    found_s, repairs = follow(stamps)
    assert found_s == pytest.approx(times_s)
    assert [(repair in text, count) for text, count in repairs.items()] == [(True, 1)]


def test_a_silence_and_a_repeat_are_left_as_they_are():
    assert follow([1, 1, 61, 61.5]) == ([0, 0, 60, 60.5], {})


@given(st.lists(st.floats(-2e9, 2e9) | st.floats(0, 3)))
def test_time_never_goes_back(stamps):
    times_s, _ = follow(stamps)
    assert len(times_s) == len(stamps)
    assert all(later >= earlier for earlier, later in pairwise(times_s))


@pytest.mark.parametrize(
    ("period", "messages", "start", "cycles_s", "symbol"),
    [
        (10_000, 3, 0, {}, "us"),
        (10, 3, 0, {}, "ms"),
        (100_000, 3, -1.7e15, {}, "us"),
        (0.1, 3, 0, {}, "s"),
        (1000, 3, 0, {}, None),
        (1000, 3, 0, {0: 1.0}, "ms"),
        (1000, 3, 0, {0: 0.001}, "us"),
        (1000, 20, 0, {}, "ms"),
        (1000, 3, 1.7e12, {}, "ms"),
        (1000, 3, 1.7e15, {}, "us"),
    ],
)
def test_the_unit_follows_from_the_evidence(period, messages, start, cycles_s, symbol):
    frames = [
        can.Message(timestamp=start + n * period, arbitration_id=each, data=bytes(8))
        for n in range(30)
        for each in range(messages)
    ]
    unit = settle_unit(frames, cycles_s)
    assert (unit and unit.symbol) == symbol
