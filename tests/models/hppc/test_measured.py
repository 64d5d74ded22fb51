"""HPPC results of measured cells, against figures worked out here from the rows."""

import csv
import gzip
from itertools import groupby

import numpy as np
import pytest

from cellbench.logs import read_log
from cellbench.models.hppc import NoPulsesError, analyse, find_levels, tables
from tests.models.synthetic import only_sweep

LEAF = "cells/leaf-cell/hppc_25C.csv.gz"
BITRODE = "exports/bitrode/NissanLeaf-cell-Low-Current-HPPC-25C-2.csv"


def pulses_by_rows(path):
    """Yield (net Ah, volts before, volts at the end, amperes, seconds) for each short load."""
    with gzip.open(path, "rt") as file:
        names = ("Test Time / s", "Voltage / V", "Current / A")
        rows = [[float(row[name]) for name in names] for row in csv.DictReader(file)]
    before, net_ah = rows[0], 0.0
    for sign, group in groupby(rows, lambda row: (row[2] > 0.1) - (row[2] < -0.1)):
        step = list(group)
        seconds = step[-1][0] - before[0]
        if sign and seconds < 31:
            yield net_ah, before[1], step[-1][1], step[-1][2], seconds
        for row in step:
            net_ah += abs(sign) * row[2] * (row[0] - before[0]) / 3600
            before = row


@pytest.mark.parametrize("name", [LEAF, BITRODE])
def test_leaf_cell(measured_data, name):
    pulses = np.array(list(pulses_by_rows(measured_data / LEAF)))
    (net_ah, ocv_v, low_v, out_a, _), (back_ah, paused_v, high_v, in_a, _) = (
        pulses[0::2].T,
        pulses[1::2].T,
    )
    out_ohm, in_ohm = (low_v - ocv_v) / out_a, (high_v - paused_v) / in_a
    back_v = np.interp(back_ah, net_ah[::-1], ocv_v[::-1])

    results = only_sweep(read_log(measured_data / name), 33.1, None, 3.0, 4.2)
    levels, out, back = results.levels, results.discharge, results.charge
    assert [v.soc for v in levels] == pytest.approx(1 + (net_ah - net_ah[0]) / 33.1, abs=1e-3)
    assert [v.ocv_v for v in levels] == pytest.approx(ocv_v, abs=1e-3)
    # The log resolves 1 mV, and a pulse moves the voltage by 47 mV or more.
    assert [c.pulse.resistance_ohm for c in out] == pytest.approx(out_ohm, rel=0.015)
    assert [c.power_w for c in out] == pytest.approx(3 * (ocv_v - 3) / out_ohm, rel=0.015)
    assert (back[0], levels[0].pulses[1].limited) == (None, "held")
    assert [c.pulse.resistance_ohm for c in back[1:]] == pytest.approx(in_ohm[1:], rel=0.015)
    in_w = 4.2 * (4.2 - back_v) / in_ohm
    assert [c.power_w for c in back[1:-1]] == pytest.approx(in_w[1:-1], rel=0.015)


@pytest.mark.parametrize(
    ("name", "count"), [("25C", 14), ("with_gaps_25C", 14), ("10C", 13), ("0C", 12), ("-10C", 11)]
)
@pytest.mark.long
def test_panasonic_cell(measured_data, name, count):
    path = measured_data / f"cells/panasonic-18650pf/hppc_{name}.csv.gz"
    levels = find_levels(read_log(path), 2.9).levels
    planned = [1, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05]
    assert [level.soc for level in levels] == pytest.approx(planned[:count], abs=0.003)
    found = [pulse for level in levels for pulse in level.pulses]
    for pulse, (_, before_v, end_v, amperes, _) in zip(found, pulses_by_rows(path), strict=True):
        assert pulse.limited == ("cut short" if end_v <= 2.5 else "")
        if not pulse.limited:
            assert pulse.resistance_ohm == pytest.approx((end_v - before_v) / amperes, rel=0.015)


@pytest.mark.long
def test_no_other_measured_log_is_taken_for_one(measured_data):
    others = [p for p in sorted(measured_data.glob("cells/*/*.gz")) if "hppc" not in p.name]
    assert others
    for path in others:
        with pytest.raises(NoPulsesError):
            find_levels(read_log(path))


@pytest.mark.long
def test_the_four_panasonic_logs_give_one_table(measured_data):
    paths = [measured_data / f"cells/panasonic-18650pf/hppc_{t}C.csv.gz" for t in (25, 10, 0, -10)]
    results = analyse([read_log(path) for path in paths])
    assert [s.temperature_c for s in results.sweeps] == pytest.approx([25, 10, 0, -10], abs=1)
    # The lab took the same charge between levels in each test, however little the cold ones gave.
    for sweep in results.sweeps:
        socs = [level.soc for level in sweep.levels]
        assert socs == pytest.approx(
            [v.soc for v in results.sweeps[0].levels][: len(socs)], abs=0.003
        )
    soc, *ohms = tables.over_temperature(results)["Discharge Resistance"].values()
    for path, column in zip(paths, ohms, strict=True):
        whole = [p for p in pulses_by_rows(path) if -1.6 < p[0] < -1.4 and p[2] > 2.5]
        _, before_v, end_v, amperes, _ = whole[-1]
        assert column[soc == 0.48] == pytest.approx((end_v - before_v) / amperes, rel=0.015)
