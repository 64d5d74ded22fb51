kind: source
identity: [",IT60", ",IT61"]
rating_pattern: 'IT6(?P<power_kw>\d{3})C-(?P<voltage_v>\d+)-(?P<current_a>\d+)'
take_control: [SYST:REM]
clear: [OUTP:PROT:CLE]
setup:
  # The current limits can be written only in voltage priority.
  - {send: FUNC VOLT, read: "FUNC?", expect: [VOLT, VOLTAGE]}
  - {send: "POW:LIM {rated_w}", optional: true}
  - {send: "POW:LIM:NEG -{rated_w}", optional: true}
remote_sense: [{send: SENS:REM:STAT ON, read: "SENS:REM:STAT?"}]
local_sense: [{send: SENS:REM:STAT OFF, read: "SENS:REM:STAT?", optional: true}]
backstops:
  - kind: watchdog
    commands:
      - {send: "OUTP:PROT:WDOG:DEL {watchdog_s}", read: "OUTP:PROT:WDOG:DEL?"}
      - {send: OUTP:PROT:WDOG:STAT 1, read: "OUTP:PROT:WDOG:STAT?"}
  - kind: over-voltage
    commands:
      - {send: "VOLT:PROT {ceiling_v}", read: "VOLT:PROT?"}
      - {send: VOLT:PROT:STAT 1, read: "VOLT:PROT:STAT?"}
  - kind: over-current
    commands:
      - {send: "CURR:PROT {trip_a}", read: "CURR:PROT?"}
      - {send: CURR:PROT:STAT 1, read: "CURR:PROT:STAT?"}
  - kind: under-voltage
    commands:
      - {send: "VOLT:UND:PROT {floor_v}", read: "VOLT:UND:PROT?", optional: true}
      - {send: VOLT:UND:PROT:STAT 1, read: "VOLT:UND:PROT:STAT?", optional: true}
charge:
  - {send: "CURR:LIM:NEG -0", read: "CURR:LIM:NEG?"}
  - {send: "VOLT {voltage_v}", read: "VOLT?"}
  - {send: "CURR:LIM {current_a}", read: "CURR:LIM?"}
discharge:
  - {send: CURR:LIM 0, read: "CURR:LIM?"}
  - {send: "VOLT {voltage_v}", read: "VOLT?"}
  - {send: "CURR:LIM:NEG -{current_a}", read: "CURR:LIM:NEG?"}
switch_on: OUTP 1
switch_off: OUTP 0
is_on: {query: "OUTP?"}
voltage: {query: "MEAS:VOLT?"}
current: {query: "MEAS:CURR?"}
alarms:
  - {name: over-voltage, query: "STAT:QUES:COND?", bit: 0}
  - {name: over-current, query: "STAT:QUES:COND?", bit: 1}
  - {name: over-current while sinking, query: "STAT:QUES:COND?", bit: 2}
  - {name: over-power, query: "STAT:QUES:COND?", bit: 3}
  - {name: over-power while sinking, query: "STAT:QUES:COND?", bit: 4}
  - {name: under-voltage, query: "STAT:QUES:COND?", bit: 5}
  - {name: over-temperature, query: "STAT:QUES:COND?", bit: 6}
errors: "SYST:ERR?"
release: [OUTP:PROT:WDOG:STAT 0, SYST:LOC]
