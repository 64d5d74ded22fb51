kind: load
identity: [DL30]
ratings:
  DL3021: [{voltage_v: 150, current_a: 40, power_w: 200}]
  DL3031: [{voltage_v: 150, current_a: 60, power_w: 350}]
# The gap lets a stray line after a reading arrive, and be discarded.
link: {serial_terminator: "\r\n", gap_after_reply_s: 0.02}
setup:
  - ":SOUR:FUNC:MODE FIX"  # not read back: the query can disagree with the panel
  - {send: ":SOUR:FUNC CURR", read: ":SOUR:FUNC?", expect: CC}
  - ":SOUR:CURR:LEV:IMM 0"
  - ":CURR:RANG {range_a}"
  - {send: ":CURR:VLIM {rated_v}", optional: true}
remote_sense: [{send: ":SENS ON", read: ":SENS?"}]
local_sense: [{send: ":SENS OFF", read: ":SENS?"}]
backstops:
  - kind: under-voltage
    commands: [{send: ":CURR:VON {floor_v}", read: ":CURR:VON?"}]
  - kind: over-current
    commands: [{send: ":CURR:ILIM {discharge_trip_a}", read: ":CURR:ILIM?"}]
discharge:
  - {send: ":SOUR:CURR:LEV:IMM {current_a}", read: ":SOUR:CURR:LEV:IMM?"}
switch_on: ":SOUR:INP:STAT ON"
switch_off: ":SOUR:INP:STAT OFF"
is_on: {query: ":SOUR:INP:STAT?"}
voltage: {query: ":MEAS:VOLT?"}
current: {query: ":MEAS:CURR?"}
alarms:
  - {name: over-current, query: ":STAT:QUES:COND?", bit: 1}
  - {name: over-power, query: ":STAT:QUES:COND?", bit: 3}
  - {name: over-voltage, query: ":STAT:QUES:COND?", bit: 12}
  - {name: protection shutdown, query: ":STAT:QUES:COND?", bit: 13}
errors: ":SYST:ERR?"
