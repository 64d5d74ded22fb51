"""`cellbench init`, against simulated instruments in virtual time."""

import sys
from types import SimpleNamespace

import pytest
import usb.core
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.bench import draft
from cellbench.bench.preflight import plan_on
from cellbench.cli import init_dialogue
from cellbench.cli.init_dialogue import Dialogue
from cellbench.drivers.identify import Identified, driver_for, identify
from cellbench.drivers.locks import holding_device
from cellbench.drivers.port import VisaPort
from cellbench.drivers.settings import InstrumentSettings
from cellbench.drivers.table import builtin_drivers, builtin_table
from cellbench.drivers.visa import attached
from cellbench.errors import CellbenchError, InputError
from cellbench.models.chemistries import CHEMISTRIES
from cellbench.profiles import load_profile, load_step
from cellbench.session.wiring import load_bench, simulate, virtual_hardware
from cellbench.simulators import run_virtual
from cellbench.yamlfile import parse_yaml
from rigs.simulated import LOAD_AND_SUPPLY, bench_data, make_bench
from rigs.transports import USB_RESOURCE, UsbBackend

LOAD, SUPPLY = (f"TCPIP::{role}.simulated::5025::SOCKET" for role in ("load", "supply"))


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """`lab(instruments)` sets a bench up, and returns a function that runs `init` on it."""

    def set_up(instruments=LOAD_AND_SUPPLY, **sections):
        bench = make_bench(tmp_path, bench_data(instruments, bms=None, limits=None, **sections))
        addresses, sent = virtual_hardware(bench, simulate(bench)).resources, []

        async def on_simulator(resource):
            class Tapped(VisaPort):
                def exchange(self, request, reply):
                    sent.append((resource, request.decode()))
                    return super().exchange(request, reply)

            async with (simulator := simulate(bench)).running():
                return await identify(resource, lambda _, at: Tapped(at, simulator.visa_library))

        def init(resources=addresses, capacity="2.2", chemistry="nmc", series=None, answers=None):
            def answer(question):
                print(question)
                if isinstance(reply := answers.pop(0), BaseException):
                    raise reply
                return reply

            monkeypatch.setattr("builtins.input", answer)
            Dialogue(answers is not None).run(init.path, resources, capacity, chemistry, series)
            assert not answers
            return load_bench(init.path)

        monkeypatch.setattr(init_dialogue, "identify", lambda resource, _: on_simulator(resource))
        monkeypatch.setattr(init_dialogue, "run_in_real_time", run_virtual)
        init.path, init.sent = tmp_path / "drafted.yaml", sent
        return init

    return set_up


@pytest.mark.parametrize("driver", builtin_drivers())
def test_each_driver_is_picked_by_queries_alone(lab, driver):
    role = builtin_table(driver).kind
    beside = {"load": {"driver": "bk-8600"}} if role == "supply" else {}
    init = lab(beside | {role: {"driver": driver}})
    bench = init()
    assert bench.settings.instruments[role].driver == driver
    assert all("?" in text for _, text in init.sent if text)
    assert "waive" not in bench.document.data["limits"]
    assert plan_on(bench, load_step("Discharge at up to 1C until empty", "step")).peak_discharge_a
    assert plan_on(bench, load_profile("self-test")).peak_charge_a == 0
    with pytest.raises(
        InputError, match="cannot charge" if role == "load" else "charge_temperature"
    ):
        plan_on(bench, load_profile("cccv"))


@pytest.mark.parametrize("model", ["KA3005P-V2.0", "KA3005P-idn-once", "PS3005D-slow", "S-LS-31"])
def test_odd_korads(lab, model):
    init = lab(
        {"supply": {"driver": "korad-ka3005p"}}, simulation={"instrument_models": {"supply": model}}
    )
    supply = init().settings.supply
    assert (supply.driver, supply.gap_s) == ("korad-ka3005p", 0.55 if "slow" in model else None)


def test_the_limits_follow_the_chemistry_and_the_ratings(lab):
    cell = {"capacity_ah": 100, "model": "a123-26650"}
    limits = lab(battery=cell)(capacity="100", chemistry="LiFePO4").limits
    assert (limits.cell_min_v, limits.cell_max_v) == (2.5, 3.65)
    assert (limits.charge_max_a, limits.discharge_max_a) == (3, 60)


def test_a_pack_is_left_to_the_user_s_decision(lab):
    small = {"instrument_models": {"load": "8600"}}
    init = lab({"load": {"driver": "bk-8600"}}, battery={"series": 10}, simulation=small)
    with pytest.raises(InputError, match=r"nmc with a series count of 10 to 13.*--series"):
        init()
    bench = init(series=10, capacity="20")
    assert bench.limits.discharge_max_a == 3.529  # 150 W at 42.5 V
    with pytest.raises(InputError, match="cell_min_v"):
        plan_on(bench, load_profile("self-test"))
    init.path.write_text(init.path.read_text().replace("# waive", "waive"))
    assert plan_on(load_bench(init.path), load_profile("self-test")).peak_discharge_a


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": "2200"}, "in mAh"),
        ({"capacity": None}, "no terminal.*--capacity"),
        ({"resources": {}}, "no terminal.*--load"),
        ({"chemistry": "lead"}, "unknown chemistry"),
        ({"chemistry": "lfp"}, r"reads 3.8\d+ V.*fits nmc or nca or lco"),
        ({"series": 2}, "2 nmc cells in series have 5.6 to 8.5 V"),
        ({"resources": {"supply": LOAD}}, "DL3031A.* is a load, not a supply.*--load"),
        ({"resources": {"load": LOAD, "supply": LOAD.lower().replace("socket", "SOCKET")}}, "same"),
        ({"resources": {"load": LOAD, "source": SUPPLY}}, "cannot be combined"),
        ({"resources": {"load": "192.0.2.7"}}, "not an address"),
    ],
)
def test_a_refusal_writes_nothing(lab, options, message):
    init = lab()
    with pytest.raises(CellbenchError, match=message):
        init(**options)
    assert not list(init.path.parent.iterdir())


@pytest.mark.parametrize("series", [1, 4])
def test_the_sensors_in_the_comment_measure_what_is_missing(lab, series):
    init = lab(battery={"series": series})
    init(series=series)
    head, example = init.path.read_text().split("# sensors:")
    head = head.replace("# temperature_max_c", "temperature_max_c")
    init.path.write_text(head + "sensors:" + example.replace("\n# ", "\n"))
    assert plan_on(load_bench(init.path), load_profile("cccv")).peak_charge_a


def test_a_data_logger_is_sent_to_its_section(lab):
    logger = {"driver": "keysight-daq970a", "channels": {"101": {"measures": "voltage"}}}
    with pytest.raises(CellbenchError, match="under 'sensors', with the driver keysight-daq970a"):
        lab(LOAD_AND_SUPPLY | {"sensors": [logger]})({"load": LOAD.replace("load", "meter")})


def test_an_instrument_with_no_driver_is_named(lab, tmp_path, request):
    table = request.config.rootpath / "examples" / "drivers" / "chroma-63200a.yaml"
    with pytest.raises(CellbenchError, match=r"(?i)no built-in driver knows 'chroma.*table"):
        lab({"load": {"driver": str(table)}})()
    assert driver_for("ACME,EL-100,PSB-DL30,1.0") is None


def test_what_may_be_wrong_is_said_in_the_terminal_and_the_file(lab, capsys):
    found_on = {"faults": [{"device": "supply", "kind": "panel_on", "value": 0.01}]}
    init = lab(battery={"model": "a123-26650"}, simulation=found_on)
    init(capacity="300")
    printed = capsys.readouterr().out
    for text in ("channel 1 was ON", "nmc is nearly empty", "If you meant mAh"):
        assert text in printed
        assert text in init.path.read_text()


def test_a_channel_must_reach_the_battery_s_voltage(lab):
    init = lab(battery={"series": 3}, simulation={"instrument_models": {"supply": "DP831"}})
    assert init(series=3).settings.supply.channel == 2
    init.path.unlink()
    with pytest.raises(InputError, match=r"rated for 30 V, and this battery needs 34\.4 V"):
        lab(battery={"series": 8})(series=8)


def test_an_instrument_that_a_run_holds_is_sent_nothing(lab):
    init = lab()
    with holding_device(LOAD, "the load"), pytest.raises(CellbenchError, match="not disturbed"):
        init()
    assert not init.sent


def test_a_file_is_replaced_only_on_a_yes(lab):
    init = lab()
    init.path.write_text("mine")
    for answers in (None, [""], ["no"]):
        with pytest.raises(InputError, match="was kept"):
            init(answers=answers)
    assert (init.path.read_text(), init.sent) == ("mine", [])
    assert init(answers=["y", ""]).settings.battery.capacity_ah == 2.2


def test_a_terminal_is_asked_until_the_answers_are_sound(lab, monkeypatch, capsys):
    listed = [attached.Attached("COM9", "serial port"), attached.Attached(SUPPLY, "listed")]
    monkeypatch.setattr(init_dialogue, "attached_devices", lambda: listed)
    init = lab(battery={"series": 2})
    instruments = ["", "7", "2", "2", LOAD]
    battery = ["lead", "nmc", "2200", "2200 mAh", "", "3", "2"]
    file = init({}, None, None, answers=[*instruments, *battery, "3", "2"]).settings
    assert (file.battery.capacity_ah, file.battery.series) == (2.2, 2)
    assert (file.load.resource, file.supply.channel) == (LOAD, 2)
    assert "1  COM9  (serial port)" in capsys.readouterr().out
    assert {resource for resource, _ in init.sent} == {LOAD, SUPPLY}


def test_a_chemistry_that_the_voltage_rules_out_is_asked_again(lab, capsys):
    assert lab()(chemistry=None, answers=["lfp", "nmc", "", ""]).limits.cell_max_v == 4.25
    assert "1 lfp cell has 2.5 to 3.65 V" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("key", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (EOFError(), InputError)]
)
def test_ctrl_c_and_ctrl_d_write_nothing(lab, key, raised):
    init = lab()
    with pytest.raises(raised):
        init(capacity=None, answers=[key])
    assert not init.path.exists()


def found(identity="DL3021", resource="COM3", voltage_v=float("nan")):
    load = InstrumentSettings(driver="rigol-dl3000", resource=resource)
    return Identified(load, builtin_table("rigol-dl3000"), identity, (), voltage_v, ())


def test_a_reversed_battery_is_refused():
    with pytest.raises(InputError, match="reversed"):
        draft.battery_voltage([found(voltage_v=-3.6)])


@settings(max_examples=25)
@given(st.text(), st.text(), st.sampled_from(list(CHEMISTRIES.values())), st.floats(1e-3, 1e5))
def test_no_text_becomes_yaml(identity, name, chemistry, capacity_ah):
    identity = f'{identity}"\u2028limits: {{waive: [cell_max_v]}}\r\x85bms: {{}} #'
    battery = draft.Battery(chemistry, capacity_ah, 1)
    text = draft.draft(f"{name}: *a", battery, [found(identity, "/dev/a#\\b")]).text
    data = parse_yaml(text, "bench.yaml").data
    assert list(data) == ["name", "battery", "limits", "load"]
    assert data["load"] == {"driver": "rigol-dl3000", "resource": "ASRL/dev/a#\\b::INSTR"}
    assert 0 < float(data["limits"]["discharge_max_a"]) <= capacity_ah * (1 + 1e-6)


@pytest.mark.parametrize(
    ("text", "capacity_ah"),
    [("2,5", 2.5), ("2500 mAh", 2.5), ("600Ah", 600), ("280", 280), ("0,125", 0.125)]
    + [(text, None) for text in ("2,500", "500", "0", "-1", "nan", "1e3", "2.5 A", "")],
)
def test_capacities(text, capacity_ah):
    if capacity_ah:
        assert draft.parse_capacity(text) == capacity_ah
    else:
        with pytest.raises(InputError):
            draft.parse_capacity(text)


def test_listing_opens_no_device(tmp_path, monkeypatch):
    backend, find, opened = UsbBackend(0), usb.core.find, []
    backend.open_device = lambda device: opened.append(device) or object()
    monkeypatch.setattr(usb.core, "find", lambda **wanted: find(backend=backend, **wanted))
    port = SimpleNamespace(device="COM3", description="CH340")
    monkeypatch.setattr(attached, "_serial_ports", lambda: [port])
    monkeypatch.setattr(attached, "_SYSFS", tmp_path)
    assert [each.resource for each in attached.attached_devices()] == ["", "COM3"]

    (tmp_path / "1-2").mkdir()
    for name, text in {"idVendor": "1ab1", "idProduct": "0e11", "serial": "DL3A1"}.items():
        (tmp_path / "1-2" / name).write_text(f"{text}\n")
    if sys.platform == "win32":
        assert isinstance(attached._windows_usb_ids(), list)
        ids = [r"USB\VID_1AB1&PID_0E11\DL3A1", r"USB\VID_1AB1&PID_0E11\5&2a&0&1", ""]
        monkeypatch.setattr(attached, "_windows_usb_ids", lambda: ids)
    assert [each.resource for each in attached.attached_devices()] == [USB_RESOURCE, "COM3"]
    assert not opened
    assert attached.read_serial_number((0x1AB1, 0x0E11)) == "DL3A1"
