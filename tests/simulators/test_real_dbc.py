"""The simulated BMS speaking makers' DBC files, heard by cantools as a user's software would."""

import cantools
import pytest

from cellbench.session.wiring import simulate
from cellbench.simulators import Fault
from tests.rig import make_bench
from tests.simulators.rigs import listen


@pytest.fixture
def heard(measured_data):
    """Return the battery, and each signal's latest value, after 2 s at 40 A of discharge."""

    def hear(name, series, signals, *faults):
        folder = measured_data / "can" / "dbc"
        data = {
            "battery": {"capacity_ah": 50, "series": series},
            "bms": {"dbc": f"{name}.dbc", "signals": signals},
            "simulation": {"time": "virtual", "initial_soc": 0.6, "spread": 0.05},
        }
        simulator = simulate(make_bench(folder, data))
        simulator.inject(Fault(device="battery", kind="outside_current", value=-40))
        for kind, value in faults:
            simulator.inject(Fault(device="bms", kind=kind, value=value))
        database, latest = cantools.database.load_file(folder / f"{name}.dbc", strict=False), {}
        for frame in listen(simulator, 2):
            latest |= database.decode_message(frame.arbitration_id, frame.data)
        return simulator.battery, latest

    return hear


def test_foxbms(heard):
    def flagged(pattern):
        return {"signal": pattern, "valid": {"signal": f"{pattern}_invalidFlag", "when": 1}}

    signals = {
        "voltage": "f_PackValuesP0.BatteryVoltage",
        "current": {"signal": "f_PackValuesP0.Current", "positive": "discharge"},
        "cell_voltages": flagged("f_CellVoltages.CellVoltage_???"),
        "temperatures": flagged("f_CellTemperatures.CellTemperature_00[0-7]"),
        "soc": "f_PackStateEstimation.MinimumSoc",
        "charge_limit": "f_PackLimits.MaximumChargeCurrent",
        "discharge_limit": "f_PackLimits.MaximumDischargeCurrent",
    }
    battery, values = heard("foxbms", 18, signals, ("charge_limit", 12))
    assert values["BatteryVoltage"] == pytest.approx(battery.voltage_v, abs=0.1)
    assert values["Current"] == pytest.approx(40, abs=0.3)
    cells_v = [values[f"CellVoltage_{n:03}"] / 1000 for n in range(18)]
    assert cells_v == pytest.approx(battery.cell_voltages_v, abs=0.006)
    assert {str(values[f"CellVoltage_{n:03}_invalidFlag"]) for n in range(18)} == {"Valid"}
    assert values["CellTemperature_007"] == 25
    assert values["MinimumSoc"] == pytest.approx(60, abs=3.1)
    assert values["MaximumChargeCurrent"] == 12
    assert values["MaximumDischargeCurrent"] > 1000


def test_leaf(heard):
    signals = {
        "voltage": {"signal": "x1DB.LB_Total_Voltage", "not_available": 511.5},
        "current": {"signal": "x1DB.LB_Current", "positive": "charge"},
        "soc": {"signal": "x55B.LB_SOC", "scale": 0.001},
        "counters": "*.LB_PRUN_*",
        "crcs": {"signal": "*.CRC_*", "polynomial": 0x85},
    }
    battery, values = heard("leaf_ze1", 96, signals)
    assert values["LB_Total_Voltage"] == pytest.approx(battery.voltage_v, abs=0.3)
    assert values["LB_Current"] == -40
    assert values["LB_SOC"] == pytest.approx(600, abs=31)
    assert values["LB_PRUN_1DB"] == 19 % 4  # the twentieth frame


@pytest.mark.parametrize(
    ("faults", "state", "amperes"),
    [((), "CLOSED", 40), ([("contactor_open", None)], "OPEN", 0)],
)
@pytest.mark.long
def test_tesla(heard, faults, state, amperes):
    signals = {
        "voltage": "ID132HVBattAmpVolt.BattVoltage132",
        "current": {"signal": "ID132HVBattAmpVolt.SmoothBattCurrent132", "positive": "discharge"},
        "cell_voltages": "ID401CellVoltages.Cell*",
        "contactor": {"signal": "ID20AHVP_contactorState.HVP_packContactorSetState", "closed": 5},
    }
    battery, values = heard("tesla_model3", 96, signals, *faults)
    assert values["BattVoltage132"] == pytest.approx(battery.voltage_v, abs=0.02)
    assert values["SmoothBattCurrent132"] == pytest.approx(amperes, abs=0.3)
    cells_v = [values[f"Cell{n}"] for n in range(96)]
    assert cells_v == pytest.approx(battery.cell_voltages_v, abs=0.006)
    assert str(values["HVP_packContactorSetState"]).endswith(state)


def test_pylontech(heard):
    signals = {
        "voltage": "BMS_Battery.Battery_Voltage",
        "current": {"signal": "BMS_Battery.Battery_Current", "positive": "charge"},
        "temperatures": "BMS_Battery.Battery_Temperature",
        "soc": "BMS_State.SOC",
        "discharge_limit": "BMS_DC_Parameter.Discharge_Current_Limitation",
    }
    battery, values = heard("pylontech_lv", 15, signals, ("discharge_limit", 25))
    assert values["Battery_Voltage"] == pytest.approx(battery.voltage_v, abs=0.02)
    assert values["Battery_Current"] == pytest.approx(-40, abs=0.3)
    assert values["Battery_Temperature"] == pytest.approx(25, abs=0.5)
    assert values["SOC"] == pytest.approx(60, abs=4)
    assert values["Discharge_Current_Limitation"] == 25
