"""The OCV curve through the ends of a pulse test's long rests."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from cellbench.errors import InputError
from cellbench.logs import Floats
from cellbench.models.cell import Table
from cellbench.models.fitting.assemble import usable_ocv
from cellbench.models.fitting.trace import Trace
from cellbench.models.hppc.pulse_sets import SHORTEST_OCV_REST_S
from cellbench.models.hppc.stretches import PulseLog

SPACING_SOC = 0.01
SAME_LEVEL_SOC = 0.025
LOADED_SPACING_SOC = 0.005
WIDEST_UNSEEN_SOC = 0.25
KNEE_STEEPNESS = 2.0  # beside the next segment
LEAST_SPAN_SOC = 0.001


class Located(NamedTuple):
    """A log with its rests and loads, and the SoC of each row."""

    trace: Trace
    course: PulseLog
    soc: Floats


def rested_ocv(
    logs: Sequence[Located], overpotentials_v: Sequence[Floats] | None = None
) -> tuple[Table, Table]:
    """Return the curve's SoCs and voltages.

    A circuit's `overpotentials_v` complete each rest, and let rows under load fill in.
    """
    volts = [log.trace.voltage_v for log in logs]
    if overpotentials_v:
        volts = [seen - over for seen, over in zip(volts, overpotentials_v, strict=True)]
    rests = np.array(
        [
            (log.soc[rows].mean(), voltage_v[rows].mean())
            for log, voltage_v in zip(logs, volts, strict=True)
            for rows in _rest_ends(log)
        ]
    ).reshape(-1, 2)
    if len(rests) < 2 or np.ptp(rests[:, 0]) < LEAST_SPAN_SOC:
        raise InputError(
            "the cell rests at fewer than two states of charge, which gives no OCV curve",
            "Log a rest of some minutes both before and after the pulses.",
            logs[0].trace.log.source,
        )
    width = min(SAME_LEVEL_SOC, np.ptp(rests[:, 0]) / 3)
    points = np.array([rests[group].mean(axis=0) for group in clusters(rests[:, 0], width)])
    if overpotentials_v:
        known = np.concatenate([log.trace.weight_s > 0 for log in logs])
        rows = np.column_stack([np.concatenate([log.soc for log in logs]), np.concatenate(volts)])
        points = _filled_in(points, rows[known])
    soc, ocv_v = points.T
    between = [
        np.linspace(low, high, max(round((high - low) / SPACING_SOC), 1), endpoint=False)
        for low, high in pairwise(soc)
    ]
    fine = np.concatenate([*between, soc[-1:]])
    fine_v = PchipInterpolator(soc, ocv_v)(fine)
    if fine[-1] < 0.999 and logs[0].trace.top_soc == 1:  # the knee must lie past full
        slope_v = (fine_v[-1] - fine_v[-2]) / (fine[-1] - fine[-2])
        fine, fine_v = np.append(fine, 1.0), np.append(fine_v, fine_v[-1] + slope_v * (1 - soc[-1]))
    return usable_ocv(fine, fine_v, [log.trace for log in logs])


def clusters(values: Floats, width: float) -> list[list[int]]:
    """Return the indices of values that lie within `width` of each other, lowest first."""
    groups: list[list[int]] = []
    for i in np.argsort(values).tolist():
        if groups and (
            values[i] - values[groups[-1][0]] <= width
            or values[i] - values[groups[-1][-1]] <= width / 100
        ):
            groups[-1].append(i)
        else:
            groups.append([i])
    return groups


def _filled_in(rests: Floats, rows: Floats) -> Floats:
    """Add points where rests cannot show the shape: past them, in a knee and across a wide gap.

    Both arrays hold pairs of SoC and voltage.
    """
    soc, ocv_v = rests.T
    slopes = np.diff(ocv_v) / np.diff(soc)
    is_unseen = np.diff(soc) > WIDEST_UNSEEN_SOC
    if len(slopes) > 2:
        is_unseen[[0, -1]] |= slopes[[0, -1]] > KNEE_STEEPNESS * abs(slopes[[1, -2]])
    rows = rows[np.concatenate([[True], is_unseen, [True]])[np.searchsorted(soc, rows[:, 0])]]
    bins = np.floor(rows[:, 0] / LOADED_SPACING_SOC)
    points = list(rests)
    for each in np.unique(bins):
        at_soc, at_v = np.median(rows[bins == each], axis=0)
        if min(abs(point[0] - at_soc) for point in points) > LOADED_SPACING_SOC / 2:
            # A rest is the better measurement, so no point may contradict one.
            least_v = ocv_v[soc < at_soc].max(initial=-np.inf)
            most_v = ocv_v[soc > at_soc].min(initial=np.inf)
            points.append(np.array([at_soc, min(max(at_v, least_v), most_v)]))
    return np.array(sorted(points, key=lambda point: point[0]))


def long_rest_s(course: PulseLog) -> float:
    """Return how long a rest must be to count among this log's long ones."""
    rests_s = [rest.duration_s for rest in course.stretches if rest.kind == "rest"]
    long_s = [rest_s for rest_s in rests_s if rest_s >= SHORTEST_OCV_REST_S]
    return max(SHORTEST_OCV_REST_S, 0.3 * float(np.quantile(long_s or [0], 0.75)))


def _rest_ends(log: Located) -> list[NDArray[np.intp]]:
    """Return the last rows of each long rest. One that opens the log began before it."""
    stretches, time_s = log.course.stretches, log.trace.log.time_s
    rests = [(i, stretch) for i, stretch in enumerate(stretches) if stretch.kind == "rest"]
    least_s = long_rest_s(log.course)
    ends = []
    for i, rest in rests:
        if i == 0 or stretches[i - 1].kind == "gap" or rest.duration_s >= least_s:
            rows = np.arange(rest.rows.start, rest.rows.stop)
            rows = rows[np.isfinite(log.trace.log.voltage_v[rows])]
            if len(rows) > 2:
                rows = rows[:-1]  # its voltage may already show the next load
            if len(rows):
                ends.append(rows[time_s[rows] >= time_s[rows[-1]] - 0.05 * rest.duration_s])
    return ends
