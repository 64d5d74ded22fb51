"""The names that makers and people give to columns.

Names are keys as `units.split_name` gives them, the most telling first. One that ends in ! counts
only with a unit of the right kind, and ! alone is a column that is named by its unit, as Amps is.
Only whole names match, so that no set point, limit or auxiliary channel passes for a reading.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Role(NamedTuple):
    base_unit: str
    names: list[str]


def _role(base_unit: str, *names: str) -> Role:
    return Role(base_unit, " ".join(names).split())


def _measured(*quantities: str) -> str:
    places = ("pack", "battery", "batt", "bat", "terminal", "cell", "measured", "meas", "actual")
    return " ".join(" ".join(f"{p}{q} {q}{p}" for q in quantities) + f" {p}!" for p in places)


# In this order the roles take their columns.
ROLES = {
    "time": _role(
        "s",
        "testtime totaltime cumulativetime progtime programtime programduration runtime",
        "elapsedtime timeelapsed elapsed testduration test! progrzeit programmzeit programmdauer",
        "testzeit gesamtzeit laufzeit 总时间 测试时间 累计时间 time zeit temps tiempo 时间",
        "relativetime reltime timestamp! xvalue t !",
    ),
    "voltage": _role(
        "V",
        "voltage ecell ewece eweece",
        _measured("voltage", "volt", "v", "u"),
        "potential vol volt! vterm vt spannung zellspannung tension voltaje 电压",
        "u v ! ewe meanewe e!",
    ),
    "current": _role(
        "A",
        "current",
        _measured("current", "i"),
        "cur curr strom stromstärke courant corriente 电流 i meani ! a",
    ),
    "date": _role(
        "s",
        "unixtime datetime dateandtime dpttime dpt absolutetime realtime timestamp systemtime",
        "epoch zeitstempel datumzeit datumuhrzeit 绝对时间 系统时间 日期时间",
        "date datum 日期 uhrzeit",
    ),
    "step": _role(
        "1",
        "stepcount stepnumber stepindex stepid stepno step ns line pgmstep schrittnr schritt",
        "zeile 工步序号 工步号 步次",
    ),
    "step_time": _role(
        "s", "steptime stepduration tstep step! schrittzeit schrittdauer 工步时间 步骤时间"
    ),
    "cycle": _role(
        "1",
        "cyclecount cycleindex cyclenumber cycleid cycleno cyclec cycle cyc cyccount zyklus",
        "循环号 循环序号 循环",
    ),
    "mode": _role(
        "1",
        "steptype instructionname md command befehl stepname mode state status zustand direction",
        "工步类型 工步名称 工步状态 工作模式 状态",
    ),
    "ambient": _role(
        "degC",
        "ambienttemperature ambienttemp temperatureambient tempambient tambient tamb ambient",
        "chambertemperature chambertemp tchamber environmenttemperature umgebungstemperatur",
        "tenv evtemp 环境温度",
    ),
    "temperature": _role(
        "degC",
        "surfacetemperature cellsurfacetemperature surfacetemp tsurface tsurf",
        _measured("temperature", "temp", "t"),
        "temperature temp temperatur température temperatura 温度 logtempmid",
        *(
            f"{name}{number}"
            for number in range(1, 33)
            for name in (
                *("surfacetemperaturet", "temperaturet", "auxtemperature", "temperature"),
                *("temperaturea", "temp", "auxtemp", "logtemp00", "auxchtu", "t"),
            )
        ),
        "auxchtu1t auxtemperature",
        *(f"auxiliarychanneltu{number}t tu{number}t" for number in range(1, 33)),
        *(f"aux{number}!" for number in range(1, 17)),
        "t !",
    ),
    "charge_in": _role(
        "Ah",
        "chargingcapacity chargecapacity chgcap chgcapacity capacitychg capacitancechg qcharge",
        "chgah ahcha ahch ahcharge ahcyccharge ahlad 充电容量",
    ),
    "charge_out": _role(
        "Ah",
        "dischargingcapacity dischargecapacity dchgcap dchgcapacity capacitydchg qdischarge ahdch",
        "disah capacitancedchg ahdis ahdischarge ahcycdischarge ahela 放电容量",
    ),
    "charge": _role(
        "Ah",
        "netcapacity netcharge qqo ahbal ahaccu ahakku ah amphours capacity cap ! charge! q!",
        "kapazität ladung 容量 ahstep",
    ),
    "energy_in": _role(
        "Wh",
        "chargingenergy chargeenergy chgenergy energycharge whcha whlad 充电能量",
        "chargecapacity!",
    ),
    "energy_out": _role(
        "Wh",
        "dischargingenergy dischargeenergy dchgenergy energydischarge whdch whela 放电能量",
        "dischargecapacity!",
    ),
    "energy": _role("Wh", "netenergy whbal whaccu whakku wh watthours energy ener ! energie 能量"),
}

DISCHARGING = (
    r"^d$|^d-c[cprv]|"
    r"^ela$|dis ?ch|dchg|dchrg|dsch|(^|[^a-z])(dch|dis|dsg)($|[^a-z])|entlad|d[eé]charg|放电"
)
CHARGING = r"^c$|^c-[a-z]{2,4}$|^lad$|charg|chg|chrg|(^|[^a-z])cha($|[^a-z])|laden|ladung|充电"
RESTING = r"^r$|rest|^pau|ocv|idle|wait|搁置|静置"


@dataclass(frozen=True)
class Maker:
    """Every maker here counts charge as positive, where the current has a sign."""

    name: str
    signs: tuple[str, ...]  # sets of keys, any of which tells this maker's header
    units: Mapping[str, str] = field(default_factory=dict)  # by role, where the header has none
    names: Mapping[str, str] = field(default_factory=dict)  # key to role; "" is no role


_SI = {"voltage": "V", "current": "A"}
_NEWARE_STEP_TIMES = dict.fromkeys(("time", "relativetime", "时间", "相对时间"), "step_time")

BDF = Maker("the Battery Data Format", ())
PLAIN = Maker("a plain table", ())
GAMRY = Maker("Gamry", ("vf im",), names={"vf": "voltage", "im": "current"})
MACCOR = Maker("Maccor", ("rec step", "dpttime", "cyc step"), _SI)
PEC = Maker("PEC", ("instructionname", "reasoncode loadontime"))
MAKERS = (
    Maker(
        "Arbin",
        ("datapoint testtime", "testtime stepindex cycleindex"),
        _SI | {"time": "s", "step_time": "s"},
    ),
    MACCOR,
    Maker(
        "Neware",
        (
            *("datapoint totaltime", "datapoint cumulativetime", "datapoint steptype"),
            *("record totaltime", "steptype totaltime"),
            *("recordid", "recordindex", "recordnumber", "数据序号", "记录序号"),
        ),
        names=_NEWARE_STEP_TIMES,
    ),
    Maker("BioLogic", ("nschanges", "ewe", "meanewe", "ecell ns", "qqo"), names={"mode": ""}),
    Maker(
        "Digatron",
        ("progtime", "programduration", "progrzeit", "programmdauer", "ahaccu", "ahakku"),
        _SI,
        {"zeit": "date", "uhrzeit": ""},
    ),
    Maker("Bitrode", ("exclude loop", "totaltime loopcounter1"), _SI),
    Maker("BaSyTec", ("dataset line", "dataset command"), names={"state": ""}),
    Maker("Novonix", ("runtime potential",), names={"steptype": ""}),
    PEC,
    GAMRY,
    Maker("Cadex", ("pgmstep pgmcycle",)),
)
