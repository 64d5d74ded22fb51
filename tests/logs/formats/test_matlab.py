"""MATLAB files, in the layouts of the public data sets."""

import gzip
import importlib.util
import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from cellbench.errors import InputError
from cellbench.logs import Hints, labels, read_log
from cellbench.logs.detection import matlab_search
from tests.logs.makers import CURRENT_A, TIME_S, VOLTAGE_V

matio = pytest.importorskip("matio")
pd = pytest.importorskip("pandas")

VECTORS = {"time": TIME_S, "current": CURRENT_A, "voltage": VOLTAGE_V}


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(matlab_search, "isolated", lambda read, *_: read())


@pytest.fixture(params=["v5", "v7.3"])
def load(request, tmp_path):
    def save_and_read(variables, **hints):
        if request.param == "v5":
            savemat(tmp_path / "a.mat", variables, do_compression=True)
        else:
            matio.save_to_mat(tmp_path / "a.mat", {k: as_struct(v) for k, v in variables.items()})
        return read_log((tmp_path / "a.mat").replace(tmp_path / "log"), hints=Hints(**hints))

    return save_and_read


def as_struct(value):
    if isinstance(value, dict):
        return array([value])
    return np.array([value]) if isinstance(value, str) else np.asarray(value)


def array(elements):
    structs = np.empty((1, len(elements)), [(name, object) for name in elements[0]])
    for n, element in enumerate(elements):
        for name, value in element.items():
            structs[0, n][name] = as_struct(value)
    return structs


def assert_is_the_test(log):
    np.testing.assert_allclose([log.time_s, log.current_a, log.voltage_v], [*VECTORS.values()])


def test_the_log_is_found_wherever_it_is(load):
    assert_is_the_test(load(VECTORS | {"note": "cell 7", "gain": np.eye(3)}))
    assert_is_the_test(load({"a": {"b": VECTORS | {"ocv": np.arange(5.0)}}}))
    rows = [dict(zip(VECTORS, row, strict=True)) for row in zip(*VECTORS.values(), strict=True)]
    assert_is_the_test(load({"rows": array(rows)}))


def test_a_matrix_needs_its_columns_numbered(load):
    matrix = np.array([*VECTORS.values()])
    with pytest.raises(InputError, match=r"'data' is a matrix.*--column time=N"):
        load({"data": matrix.T})
    for data in (matrix, matrix.T):
        assert_is_the_test(
            load({"data": data}, columns={"time": "1", "current": "2", "voltage": "3"})
        )


def test_importdata_names_a_matrix(read):
    content = io.BytesIO()
    headings = np.array([*VECTORS], object)
    savemat(content, {"s": {"data": np.array([*VECTORS.values()]).T, "colheaders": headings}})
    assert_is_the_test(read(gzip.compress(content.getvalue())))


def test_version_4_goes_by_its_name(tmp_path):
    savemat(tmp_path / "a.mat", VECTORS, format="4")
    assert_is_the_test(read_log(tmp_path / "a.mat"))


@pytest.mark.filterwarnings("ignore:duration_to_mat")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_tables_and_timetables(tmp_path, version):
    table = pd.DataFrame(VECTORS | {"mode": pd.Categorical(np.where(CURRENT_A < 0, "D", "C"))})
    table["current"] = abs(CURRENT_A)
    timetable = table.drop(columns="time").set_index(pd.to_timedelta(TIME_S, "s"))
    for each in (table, timetable):
        matio.save_to_mat(tmp_path / "a.mat", {"T": each}, version=version)
        assert_is_the_test(read_log(tmp_path / "a.mat"))


def test_a_tables_units_are_used(tmp_path, monkeypatch):
    table = pd.DataFrame(VECTORS | {"current": 1e3 * CURRENT_A})
    matio.save_to_mat(tmp_path / "a.mat", {"T": table}, version="v7")
    table.attrs["VariableUnits"] = ["s", "mA", "V"]  # mat-io reads these, but cannot write them
    monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: {"T": table})
    assert_is_the_test(read_log(tmp_path / "a.mat"))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch, version):
    matio.save_to_mat(tmp_path / "a.mat", {"T": pd.DataFrame(VECTORS)}, version=version)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install .cellbench\[matlab\]"):
        read_log(tmp_path / "a.mat")


def test_plett_has_several_scripts_and_discharge_is_positive(load):
    moved_ah = CURRENT_A * 30 / 3600
    counters = {"chgAh": moved_ah.clip(0).cumsum(), "disAh": (-moved_ah).clip(0).cumsum()}
    script = VECTORS | {"current": -CURRENT_A} | counters
    data = {"DYNData": {"script1": script, "script2": script}}
    with pytest.raises(InputError, match=r"'DYNData.script2'.*--sheet DYNData.script1"):
        load(data)
    with pytest.raises(InputError, match="Did you mean"):
        load(data, sheet="DYNData.scrip1")
    assert_is_the_test(load(data, sheet="DYNData.script2"))


def test_nasa_cycles_are_placed_by_their_dates(load):
    def cycle(kind, hour, amperes):
        volts = 3.7 + 0.05 * amperes * np.array([0, 1, 1.1, 1.2])
        data = {"Voltage_measured": volts, "Current_measured": [0.004, *[amperes] * 3]}
        data |= {"Temperature_measured": [24.0] * 4, "Current_load": [2.0] * 4}
        data = data | {"Time": [0.0, 10, 20, 30]} if amperes else {"Sense_current": [1j, 2j]}
        return {
            "type": kind,
            "ambient_temperature": 4.0,
            "time": [2008.0, 4, 2, hour, 0, 0],
            "data": data,
        }

    cycles = [cycle("charge", 1, 1.5), cycle("impedance", 2, 0), cycle("discharge", 3, -2.0)]
    data = {"B0005": {"cycle": array(cycles)}}
    log = load(data)
    assert log.time_s.tolist() == [0, 10, 20, 30, 7200, 7210, 7220, 7230]
    assert log.current_a @ log.interval_s == -15
    assert log.columns[labels.STEP_COUNT].tolist() == [1] * 4 + [2] * 4
    assert (log.temperature_c[0], log.columns[labels.AMBIENT_TEMPERATURE][0]) == (24, 4)
    assert load(data, sheet="B0005.cycle(3)").current_a[-1] == -2
    with pytest.raises(InputError, match="has 3 elements"):
        load(data, sheet="B0005.cycle(4)")


@pytest.mark.parametrize("amperes_per_unit", [1, 1.1])
def test_severson_has_minutes_and_perhaps_c_rates(load, amperes_per_unit):
    moved_ah = CURRENT_A * 30 / 3600
    cycle = {"t": (TIME_S - 30) / 60, "I": CURRENT_A / amperes_per_unit, "V": VOLTAGE_V}
    cycle |= {
        "T": 30 + 0 * TIME_S,
        "Qc": moved_ah.clip(0).cumsum(),
        "Qd": (-moved_ah).clip(0).cumsum(),
    }
    cycle |= {"Qdlin": np.arange(1000.0)}
    data = {"batch": array([{"policy": "4C", "cycles": array([cycle, cycle])}] * 2)}
    with pytest.raises(InputError, match=r"several logs: 'batch\(1\).cycles'"):
        load(data)
    log = load(data, sheet="batch(2)")
    np.testing.assert_allclose(log.current_a, np.tile(CURRENT_A, 2))
    assert (log.time_s[-1], log.columns[labels.CYCLE_COUNT][-1]) == pytest.approx((2 * 1230, 2))
    assert log.columns[labels.DISCHARGING_CAPACITY][-1] == pytest.approx(2 * cycle["Qd"][-1])


def test_severson_has_pauses_and_empty_cycles(load):
    moved_ah = CURRENT_A * 30 / 3600
    cycle = {"t": TIME_S / 60, "I": CURRENT_A / 1.1, "V": VOLTAGE_V, "T": 30 + 0 * TIME_S}
    cycle |= {"Qc": moved_ah.clip(0).cumsum(), "Qd": (-moved_ah).clip(0).cumsum()}
    loaded = np.flatnonzero(CURRENT_A < 0)[4]
    paused = cycle | {"t": cycle["t"] + 400 * (np.arange(len(TIME_S)) >= loaded)}
    data = {"cycles": array([dict.fromkeys(cycle, np.zeros(2)), cycle, paused])}
    log = load(data)
    flowed_ah = log.current_a @ log.interval_s / 3600
    assert flowed_ah == pytest.approx(2 * moved_ah.sum() - moved_ah[loaded])
    alone = load(data, sheet="cycles(3)", columns={"time": "t"})
    assert np.ptp(alone.time_s) == pytest.approx(np.ptp(TIME_S) + 400 * 60)


def test_oxford_counts_in_days_and_may_lack_a_current(load):
    part = {"t": 735_954.8 + TIME_S / 86_400, "v": VOLTAGE_V, "T": 40 + 0 * TIME_S}
    part["q"] = CURRENT_A.cumsum() * 30 / 3.6
    data = {"Cell1": {"cyc0000": {"C1ch": part, "C1dc": part}}}
    with pytest.raises(InputError, match=r"--sheet Cell1.cyc0000.C1ch"):
        load(data)
    example = {"ExampleDC_C1": {"dc": part | {"i": 1e3 * CURRENT_A}}}
    for log in load(data, sheet="Cell1.cyc0000.C1dc"), load(example, units={"time": "d"}):
        np.testing.assert_allclose([log.time_s, log.current_a], [TIME_S - 30, CURRENT_A], atol=1e-5)
    with pytest.raises(InputError, match="--unit time=d"):
        load({"other": part | {"i": CURRENT_A}})


def test_steps_of_one_sample_or_of_slow_samples_lose_nothing(load):
    slow = VECTORS | {"time": 10 * TIME_S}
    cut = np.flatnonzero(CURRENT_A < 0)[2]
    rows = slice(cut), slice(cut, cut + 1), slice(cut + 1, None)
    log = load({"step": array([{k: v[each] for k, v in slow.items()} for each in rows])})
    np.testing.assert_allclose([log.time_s, log.current_a], [10 * TIME_S, CURRENT_A])


def test_names_and_units_beside_the_numbers(load):
    matrix = np.array([*VECTORS.values()]).T
    cells = np.empty((len(TIME_S) + 1, 3), object)
    for place, value in np.ndenumerate(np.vstack([np.array([*VECTORS], object), matrix])):
        cells[place] = np.array([value])
    assert_is_the_test(load({"raw": cells}))
    assert_is_the_test(load({"data": matrix, "header": cells[:1]}))
    assert_is_the_test(load(VECTORS | {"time": TIME_S / 60, "units": {"time": "min"}}))


def test_a_file_without_a_log_says_what_it_holds(load):
    with pytest.raises(InputError, match=r"no vectors.*it has 'gain'"):
        load({"gain": 3.0})


def test_a_bomb_is_refused_before_it_is_loaded(read, monkeypatch):
    monkeypatch.setattr("cellbench.logs.formats.sheet.ALWAYS_UNPACKED_BYTES", 1_000_000)
    header = (Path(__file__).parents[1] / "samples" / "meas.mat").read_bytes()[:128]
    packed = zlib.compress(bytes(10_000_000))
    with pytest.raises(InputError, match="unpacks to more than its limit"):
        read(header + struct.pack("<II", 15, len(packed)) + packed)


def test_a_data_set_that_claims_terabytes_is_refused(tmp_path):
    import h5py

    matio.save_to_mat(tmp_path / "a.mat", VECTORS)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file.create_dataset("huge", (1, 10**12), float, chunks=True)
    with pytest.raises(InputError, match="unpacks to more than its limit"):
        read_log(tmp_path / "a.mat")
