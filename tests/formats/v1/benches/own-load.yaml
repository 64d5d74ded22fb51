kind: load
identity: [ACME]
ratings: {EL-100: [{voltage_v: 60, current_a: 10, power_w: 100}]}
least_current_a: 0.01
reads_while_off: battery
protection_reach: 1.1
link: {terminator: "\n", baud_rate: 9600, timeout_s: 1.5, gap_after_command_s: 0.01}
checks: [{query: "SYST:LANG?", expect: SCPI, remedy: Choose SCPI on the panel.}]
take_control: [SYST:REM]
clear: [INP:PROT:CLE]
setup:
  - {send: FUNC CURR, read: "FUNC?", expect: [CURR, CC]}
  - {send: "CURR:RANG {range_a}", optional: true, only: [EL-100]}
remote_sense: [SENS ON]
local_sense: [SENS OFF]
backstops:
  - kind: under-voltage
    commands: [{send: "VOLT:ON {floor_v:05.2f}", read: "VOLT:ON?"}]
discharge: [{send: "CURR {current_a}", read: "CURR?"}]
switch_on: INP ON
switch_off: INP OFF
is_on: {query: "STAT:OPER:COND?", bit: 3}
voltage: {query: "MEAS:ALL?", field: 0}
current: {query: "MEAS:ALL?", field: 1}
alarms: [{name: over-temperature, query: "STAT:QUES:COND?", bit: 4}]
errors: "SYST:ERR?"
release: [SYST:LOC]
