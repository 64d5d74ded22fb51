"""One made-up test, as each maker's software would export it."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

START = datetime(2024, 3, 4, 23, 50)
PERIOD_S = 30
STEPS_A = (0, 1.5, 0, -2, 0, -1, 0.5)
ROWS_IN_A_STEP = 6

STEP = np.repeat(np.arange(len(STEPS_A)) + 1, ROWS_IN_A_STEP)
CURRENT_A = np.repeat(np.array(STEPS_A, float), ROWS_IN_A_STEP)
TIME_S = PERIOD_S * (np.arange(len(STEP)) + 1.0)
NET_AH = np.cumsum(CURRENT_A) * PERIOD_S / 3600
VOLTAGE_V = np.round(3.7 + 0.04 * CURRENT_A + 0.5 * NET_AH, 4)
TEMPERATURE_C = 25.5


class Layout(NamedTuple):
    head: str
    row: str  # a format string over `_fields`
    modes: tuple[str, str, str] = ("Rest", "Charge", "Discharge")
    step_row: str = ""
    foot: str = ""
    encoding: str = "utf-8"


def _clock(seconds):
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def _fields(n, modes):
    t, a, v = TIME_S[n], CURRENT_A[n], VOLTAGE_V[n]
    st = PERIOD_S * (n % ROWS_IN_A_STEP + 1.0)
    moved_ah = CURRENT_A[: n + 1] * PERIOD_S / 3600
    date = START + timedelta(seconds=t)
    fields = {
        "t": t,
        "t_min": t / 60,
        "t_h": t / 3600,
        "t_ms": t * 1e3,
        "clock": _clock(t),
        "st": st,
        "st_min": st / 60,
        "st_h": st / 3600,
        "step_clock": _clock(st),
        "a": a,
        "size_a": abs(a),
        "v": v,
        "net_ah": NET_AH[n],
        "step_ah": a * st / 3600,
        "in_ah": moved_ah.clip(0).sum(),
        "out_ah": (-moved_ah).clip(0).sum(),
        "size_ah": abs(a) * st / 3600,
        "c": TEMPERATURE_C,
        "f": TEMPERATURE_C * 1.8 + 32,
        "n": n + 1,
        "step": STEP[n],
        "mode": modes[int(np.sign(a))],
        "date": date,
        "unix": (date - datetime(1970, 1, 1)).total_seconds(),
    }
    return fields | {f"m_{k}": round(1e3 * x, 6) for k, x in fields.items() if isinstance(x, float)}


def export(layout):
    lines = [layout.head]
    for n in range(len(STEP)):
        fields = _fields(n, layout.modes)
        if layout.step_row and n % ROWS_IN_A_STEP == 0:
            lines.append(layout.step_row.format(**fields))
        lines.append(layout.row.format(**fields))
    return "\r\n".join([*lines, layout.foot]).replace("¦", "\t").encode(layout.encoding)


_MACCOR = ("R", "C", "D")
_NEWARE = ("Rest", "CC_Chg", "CC_DChg")
_BITRODE = ("REST", "CHRG", "DCHG")

# ¦ stands for a tab.
LAYOUTS = {
    "arbin with units": Layout(
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),"
        "Voltage(V),Charge_Capacity(Ah),Discharge_Capacity(Ah),dV/dt(V/s),Is_FC_Data,"
        "Aux_Voltage_1(V),Aux_Temperature(C)_12",
        "{n},{t},{date:%m/%d/%Y %I:%M:%S %p},{st},{step},1,{a},{v},{in_ah},{out_ah},0,0,1.2,{c}",
    ),
    "arbin without units": Layout(
        "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,"
        "Charge_Capacity,Discharge_Capacity,Temperature",
        "{n},{t},{unix},{st},{step},1,{a},{v},{in_ah},{out_ah},{c}",
    ),
    "maccor in minutes": Layout(
        "Today's Date 03/05/2024¦Date of Test:¦03/04/2024\r\n"
        "Rec#¦Cyc#¦Step¦Test (Min)¦Step (Min)¦mAmp-hr¦mAmps¦Volts¦State¦ES¦DPt Time",
        "{n}¦0¦{step}¦{t_min}¦{st_min}¦{m_size_ah}¦{m_size_a}¦{v}¦{mode}¦0¦{date:%m/%d/%Y %X}",
        _MACCOR,
    ),
    "maccor with auxiliary channels": Layout(
        "Filename:¦cell¦Tester Channel:¦1\r\nRec#¦Cyc#¦Step¦TestTime¦StepTime¦Amp-hr¦Amps¦Volts¦"
        "State¦Aux #1¦ Units¦Aux #2¦ Units¦Aux #3¦ Units¦",
        "{n}¦0¦{step}¦  0d {clock}¦  0d {step_clock}¦{size_ah}¦{size_a}¦{v}¦{mode}¦"
        "-2500.1¦ C  ¦1.5¦ V  ¦{c}¦ C  ¦",
        _MACCOR,
    ),
    "maccor with days before a colon": Layout(
        "Rec#,Cycle P,Step,Test Time,Step Time,Capacity (AHr),Current (A),Voltage (V),MD,DPT,"
        "Cycle C,EVTemp (C)",
        "{n},0,{step},:0:{clock},0:{step_clock},{size_ah},{size_a},{v},{mode},,1,{c}",
        _MACCOR,
    ),
    "maccor without units": Layout(
        "Date of Test:,04-Mar-24 11:50:00 PM\r\n"
        "Rec,Cycle C,Step,TestTime,StepTime,Capacity,Current,Voltage,DPT,Temp 1",
        "{n},1,{step},{t_min},{st_min},{size_ah},{a},{v},{date:%d-%b-%y %I:%M:%S %p},{c}",
    ),
    "neware detail": Layout(
        "Record Index,Status,JumpTo,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),"
        "Relative Time(h:min:s.ms),Absolute Time",
        "{n},{mode},1,1,{step},{m_a},{v},{m_size_ah},{step_clock}.000,{date}",
        _NEWARE,
    ),
    "neware outline with tabs": Layout(
        "Cycle ID¦Cap_Chg(mAh)¦Cap_DChg(mAh)\r\n¦Step ID¦Step Name¦Step Time(H:M:S:ms)\r\n"
        "¦¦Record ID¦¦Time(H:M:S:ms)¦Vol(mV)¦Cur(mA)¦Temperature(?)¦Cap(mAh)¦Realtime\r\n1¦0¦0",
        "¦¦{n}¦¦{step_clock}:000¦{m_v}¦{m_a}¦{c}¦{m_size_ah}¦{date}",
        _NEWARE,
        "¦{step}¦{mode}¦0:03:00:000",
    ),
    "neware outline with quotes": Layout(
        '"Cycle ID",¦"Cap_Chg(mAh)"\r\n,¦"Step ID",¦"Step Type",¦"DCIR(O)"\r\n,,¦"Record ID",'
        '¦"Time(h:min:s.ms)",¦"Voltage(V)",¦"Current(mA)",¦"Capacity(mAh)",¦"Realtime"\r\n"1",¦"0"',
        ',,¦"{n}",¦"{step_clock}.000",¦"{v}",¦"{m_a}",¦"{m_size_ah}",¦"{date}"',
        _NEWARE,
        ',¦"{step}",¦"{mode}",¦"-"',
    ),
    "neware in chinese": Layout(
        "数据序号,循环号,工步号,工步类型,时间,总时间,电流(A),电压(V),容量(Ah),绝对时间",
        "{n},1,{step},{mode},{step_clock},{clock},{a},{v},{size_ah},{date}",
        ("搁置", "恒流充电", "恒流放电"),
        encoding="gb18030",
    ),
    "biologic ec-lab": Layout(
        "EC-Lab ASCII FILE\r\nNb header lines : 5\r\n\r\nIs   0.000   1.500\r\n"
        "mode¦ox/red¦Ns¦I Range¦time/s¦control/V/mA¦Ewe/V¦<I>/mA¦(Q-Qo)/mA.h¦control/mA¦"
        "Temperature/°C¦",
        "1¦0¦{step}¦41¦{t:.9E}¦7¦{v:.7E}¦{m_a:.7E}¦{m_net_ah:.9E}¦7¦{c}",
        encoding="cp1252",
    ),
    "biologic with three electrodes": Layout(
        "Ns¦time/s¦Ewe/V¦Ece/V¦Ewe-Ece/V¦I/mA¦Q charge/mA.h¦Q discharge/mA.h",
        "{step}¦{t}¦3.9¦0.1¦{v}¦{m_a}¦{m_in_ah}¦{m_out_ah}",
    ),
    "digatron with units after #": Layout(
        "Step,Status,Timestamp,Program Duration#s,Step Duration#s,Voltage#V,Current#A,AhCha#Ah,"
        "AhDch#Ah,AhStep#Ah,Tenv#degC,T1#degC",
        "{step},{mode},{date}+01:00,{t},{st},{v},{a},{in_ah},{out_ah},{size_ah},20,{c}",
        ("PAU", "CHA", "DCH"),
    ),
    "digatron in german": Layout(
        "Batteriename;Zelle 7\r\n\r\nSchritt;Zustand;Zeit;Programmdauer;Schrittdauer;Spannung;"
        "Strom;AhAkku;LogTemp001\r\n;;;;;[V];[A];[Ah];[T1]",
        "{step};{mode};{date:%d.%m.%Y %X};{clock};{step_clock};{v};{a};{net_ah};{c}",
        ("PAU", "LAD", "ELA"),
        encoding="cp1252",
    ),
    "bitrode with units after a comma": Layout(
        'Test Name,cell\r\n\r\n"Total Time, (h:m:s)","Cycle","Loop Counter #1","Step",'
        '"Step time, (h:m:s)","Current, A","Voltage, V","Amp-Hours, AH","Temperature A1, °C",'
        '"Mode","Data Acquisition Flag"',
        '="{clock}.0",1,1,{step},="{step_clock}.0",{a},{v},{step_ah},{c},{mode}, ',
        _BITRODE,
        foot="Total lines: 42\r\n",
    ),
    "bitrode without units": Layout(
        "Total Time,Cycle,Loop Counter #1,Step,Step time,Current,Voltage,Amp-Hours,Mode,",
        "{t},1,1,{step},{st},{a},{v},{step_ah:.2f},{mode},",
        _BITRODE,
    ),
    "basytec with spaces": Layout(
        "~Resultfile from Basytec Battery Test System\r\n~\r\n"
        "~Time[h] DataSet DateTime t-Step[h] Line Command U[V] I[A] Ah[Ah] T1[°C] State",
        "{t_h} {n} {date:%d.%m.%Y %X} {st_h} {step} {mode} {v} {a} {net_ah} {c} 1",
        ("Pause", "Charge", "Discharge"),
        encoding="cp1252",
    ),
    "novonix with a long protocol": Layout(
        "[Summary]\r\nCapacity (Ah): 5\r\n[Protocol]\r\n{" + '"StepType":3,' * 3_000 + "}\r\n"
        "[Data]\r\nDate and Time,Cycle Number,Step Type,Run Time (h),Step Time (h),Current (A),"
        "Potential (V),Capacity (Ah),Temperature (°C),Circuit Temperature (°C),Step Number",
        "{date},1,7,{t_h},{st_h},{a},{v},{net_ah},{c},31,{step}",
    ),
    "plain with a date and a time of day": Layout(
        "Date,Time,Cell V,Batt_I (mA),Temp (F),step,Ah",
        "{date:%Y-%m-%d},{date:%X},{v},{m_a},{f},{step},{net_ah}",
    ),
    "plain with counters for a sign": Layout(
        "t_ms,U_mV,I_mA,Step,Charge capacity (mAh),Discharge capacity (mAh)",
        "{t_ms},{m_v},{m_size_a},{step},{m_in_ah},{m_out_ah}",
    ),
}
