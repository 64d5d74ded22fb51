kind: load
identity: [SDL10]
ratings:
  SDL1020X: [{voltage_v: 150, current_a: 30, power_w: 200}]
  SDL1030X: [{voltage_v: 150, current_a: 30, power_w: 300}]
link: {timeout_s: 2, acknowledge: "*OPC?"}  # it garbles a burst of commands, and can stall
setup:
  - {send: ":FUNC CURR", read: ":FUNC?", expect: CURRENT}
  - ":CURR:LEV:IMM 0"
  - {send: ":CURR:IRANG {range_a}", optional: true}
  - {send: ":CURR:VRANG {ceiling_v}", optional: true}
  - ":POW:PROT:LEV {rated_w}"
remote_sense: [{send: SYST:SENS ON, read: "SYST:SENS?"}]
local_sense: [{send: SYST:SENS OFF, read: "SYST:SENS?", optional: true}]
backstops:
  - kind: under-voltage
    commands:
      - {send: ":VOLT:LEV:ON {floor_v}", read: ":VOLT:LEV:ON?"}
      - {send: ":VOLT:LATC OFF", read: ":VOLT:LATC?"}  # latched, it goes on sinking below Von
  - kind: over-current
    commands:
      - {send: ":CURR:PROT:LEV {discharge_trip_a}", read: ":CURR:PROT:LEV?"}
      - {send: ":CURR:PROT:STAT ON", read: ":CURR:PROT:STAT?"}
discharge:
  - {send: ":CURR:LEV:IMM {current_a}", read: ":CURR:LEV:IMM?"}
switch_on: ":INP ON"
switch_off: ":INP OFF"
is_on: {query: ":INP?"}
voltage: {query: "MEAS:VOLT?"}
current: {query: "MEAS:CURR?"}
errors: "SYST:ERR?"
