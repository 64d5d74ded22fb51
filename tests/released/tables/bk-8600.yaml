# B&K Precision 8600, ITECH IT8800 and Keithley 2380 share these commands.
kind: load
identity: ["PRECISION,86", IT88, "2380-"]
ratings:
  ",8600": [{voltage_v: 120, current_a: 30, power_w: 150}]
  ",8601": [{voltage_v: 120, current_a: 60, power_w: 250}]
  ",8602": [{voltage_v: 500, current_a: 15, power_w: 200}]
  ",8610": [{voltage_v: 120, current_a: 120, power_w: 750}]
  ",8614": [{voltage_v: 120, current_a: 240, power_w: 1500}]
  "IT8811,": [{voltage_v: 120, current_a: 30, power_w: 150}]
  "IT8812,": [{voltage_v: 120, current_a: 30, power_w: 250}]
  2380-120-60: [{voltage_v: 120, current_a: 60, power_w: 250}]
  2380-500-30: [{voltage_v: 500, current_a: 30, power_w: 750}]
take_control: [SYST:REM]
clear: [PROT:CLE]
setup:
  - {send: FUNC CURR, read: "FUNC?", expect: [CURR, CURRENT, CC]}
  - CURR 0
  - {send: "CURR:RANG {range_a}", optional: true}
  - {send: VOLT:RANG:AUTO OFF, optional: true}
  - {send: "VOLT:RANG {ceiling_v}", optional: true}
  # The load-on timer is no watchdog, since nothing shows that it can be restarted.
  - {send: INP:TIM 0, optional: true}
remote_sense: [{send: REM:SENS ON, read: "REM:SENS?"}]
local_sense: [{send: REM:SENS OFF, read: "REM:SENS?"}]
backstops:
  - kind: under-voltage
    commands:
      - {send: "VOLT:ON {floor_v}", read: "VOLT:ON?"}
      - {send: VOLT:LATC 0, read: "VOLT:LATC?"}
  - kind: over-current
    commands:
      - {send: "CURR:PROT:LEV {discharge_trip_a}", read: "CURR:PROT:LEV?"}
      - {send: CURR:PROT:STAT ON, read: "CURR:PROT:STAT?"}
discharge:
  - {send: "CURR {current_a}", read: "CURR?"}
switch_on: INP ON
switch_off: INP OFF
is_on: {query: "INP?"}
voltage: {query: "MEAS:VOLT?"}
current: {query: "MEAS:CURR?"}
alarms:
  - {name: over-current, query: "STAT:QUES:COND?", bit: 1}
  - {name: over-power, query: "STAT:QUES:COND?", bit: 3}
  - {name: over-temperature, query: "STAT:QUES:COND?", bit: 4}
  - {name: over-voltage, query: "STAT:QUES:COND?", bit: 12}
errors: "SYST:ERR?"
release: [SYST:LOC]
