import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.dbc import REFERENCE_DBC
from cellbench.dbc.draft.bms_section import draft_section
from cellbench.errors import InputError
from cellbench.yamlfile import parse_yaml
from tests.dbc.maps import MAKERS_DBC, map_from


def filled_in(draft, folder, series=1):
    return map_from(draft.replace("positive: FILL_IN", "positive: charge"), folder, series)


def test_the_command_prints_a_section_that_needs_only_the_sign(cli, tmp_path):
    flawed = 'BO_ 99 Other: 2 BMS\n SG_ 12V : 0|8@1+ (1,0) [0|0] "V" X\n'
    (tmp_path / "my bms #1.dbc").write_text(MAKERS_DBC + flawed, "utf-8")
    draft = cli("dbc", "my bms #1.dbc").stdout
    assert "# Other is left out. my bms #1.dbc, line 23" in draft
    with pytest.raises(InputError, match="'charge' or 'discharge'"):
        map_from(draft, tmp_path, 4)
    assert filled_in(draft, tmp_path, 4).cell_count == 4


def test_the_reference_dbc_is_drafted_in_full(tmp_path):
    signal_map = filled_in(draft_section([REFERENCE_DBC]), tmp_path, 192)
    assert (signal_map.cell_count, signal_map.temperature_count) == (192, 3)
    assert "BMS SoC / 1" in [channel.label for channel in signal_map.channels]


def test_the_draft_names_what_a_dbc_cannot_tell(tmp_path):
    (tmp_path / "a.dbc").write_text(MAKERS_DBC, "utf-8")
    draft = draft_section([tmp_path / "a.dbc"])
    assert "# battery: {capacity_ah: ..., series: ...}\n" in draft
    assert "lacks cycle times" in draft
    assert "lacks cycle times" not in draft_section([REFERENCE_DBC])


def test_a_dbc_without_a_current_says_so(tmp_path):
    (tmp_path / "a.dbc").write_text('BO_ 1 Door: 1 X\n SG_ Open : 0|1@1+ (1,0) [0|0] "" X\n')
    assert "No signal looks like the current" in draft_section([tmp_path / "a.dbc"])


@settings(max_examples=40)
@given(st.text(st.sampled_from("a1 #:*?[]{},'%&!\x1b\x07\x85\u2028é漢"), max_size=6))
def test_a_long_name_stays_text(tmp_path_factory, text):
    folder, name = tmp_path_factory.getbasetemp(), f"Voltage {text}!"
    long_name = 'BA_DEF_ SG_ "SystemSignalLongSymbol" STRING;\nBA_ "SystemSignalLongSymbol" SG_ 16'
    (folder / "long.dbc").write_text(f'{MAKERS_DBC}{long_name} Voltage "{name}";', "utf-8")
    draft = draft_section([folder / "long.dbc"])
    assert draft.replace("\n", "").isprintable()
    assert filled_in(draft, folder).labels[0].startswith("the pack voltage (Pack.Voltage ")


@pytest.mark.parametrize(
    ("name", "voltage", "current", "cells"),
    [
        ("anzen_29bit", "voltage_stack", "current_system", 2),
        ("bmw_i3_ptcan2", "Battery_Volts", "Battery_Current", 0),
        ("foxbms", "BatteryVoltage", "f_PackValuesP0.Current", 216),
        ("foxess_hv", "pack_voltage", "pack_current_sense", 144),
        ("fsae_zips_zre23", "pack_voltage", "pack_current", 90),
        ("ivt-s", "IVT_Result_U1", "IVT_Result_I", 0),
        ("leaf_aze0", "LB_Total_Voltage", "LB_Current", 0),
        ("leaf_ze0", "LB_Total_Voltage", "LB_Current", 0),
        ("leaf_ze1", "LB_Total_Voltage", "LB_Current", 0),
        ("pylontech_lv", "Battery_Voltage", "Battery_Current", 0),
        ("tesla_model3", "BattVoltage132", "SmoothBattCurrent132", 108),
        ("zeroev_orion", "HvBatteryVoltage", "HvBatteryCurrent", 0),
    ],
)
@pytest.mark.long
def test_makers_files_get_drafts_that_load(measured_data, tmp_path, name, voltage, current, cells):
    draft = draft_section([measured_data / "can" / "dbc" / f"{name}.dbc"])
    signal_map = filled_in(draft, tmp_path)
    assert signal_map.labels[0].endswith(f"{voltage})")
    assert signal_map.labels[1].endswith(f"{current})")
    assert signal_map.cell_count + signal_map.spare_cell_count == cells
    signals = parse_yaml(draft, "draft").data["bms"]["signals"]
    assert ("signed" in signals["current"]) == (name == "leaf_ze0")
    assert ("invalidFlag" in str(signals)) == (name == "foxbms")


def drafted(folder, *messages):
    lines = ["BU_: BMS VCU"]
    for number, (head, *signals) in enumerate(messages, 100):
        lines.append(f"BO_ {number} {head}")
        for place, (name, rest) in enumerate(signal.split(" ", 1) for signal in signals):
            lines.append(f" SG_ {name} : {16 * place}|{rest} X")
    (folder / "a.dbc").write_text("\n".join(lines) + "\n")
    return parse_yaml(draft_section([folder / "a.dbc"]), "draft").data["bms"]["signals"]


PACK = (
    "BMS_595: 8 BMS",
    'x595_IBatt 16@1- (0.1,0) [0|0] "A"',
    'x595_UBatt 16@1+ (0.1,0) [0|500] "V"',
)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        *(
            (name, "discharge_limit")
            for name in (
                *("BMS_Max_DChg_Current", "BMSDChgLimit", "MaxDisChgCurr", "Dis_Charge_Limit"),
                *("MAX_DSG_CURRENT", "DchrgCurrLim", "MaxDschgI", "AllowedDischargeCurrent"),
                *("DchCurLmt", "Max_De_Charge_Current"),
            )
        ),
        *((name, "charge_limit") for name in ("Max_Chg_Current", "ChrgCurrLim", "MaxRegenCurrent")),
        ("Max_Chg_DChg_Current", None),
    ],
)
def test_a_limit_is_drafted_for_its_own_direction(tmp_path, name, key):
    signals = drafted(tmp_path, PACK, ("Limits: 8 BMS", f'{name} 16@1+ (0.1,0) [0|400] "A"'))
    assert signals.keys() - {"voltage", "current"} == {key} - {None}


@pytest.mark.parametrize("voltage", ["14@1+ (0.001,6) [6|18]", "16@1+ (0.01,0) [0|32]"])
def test_an_auxiliary_battery_is_drafted_only_where_it_is_alone(tmp_path, voltage):
    auxiliary = (
        "VCU_549_BAT11: 8 VCU",
        'BAT_SNSR_I 16@1+ (0.01,-327) [-327|328] "A"',
        f'BAT_SNSR_V {voltage} "V"',
        'BAT_SOC 8@1+ (1,0) [0|100] "%"',
        'BAT_SNSR_Temp 8@1+ (1,-40) [0|0] "degC"',
    )
    assert drafted(tmp_path, auxiliary, PACK) == {
        "voltage": "BMS_595.x595_UBatt",
        "current": {"signal": "BMS_595.x595_IBatt", "positive": "FILL_IN"},
    }
    assert drafted(tmp_path, auxiliary)["voltage"] == "VCU_549_BAT11.BAT_SNSR_V"
