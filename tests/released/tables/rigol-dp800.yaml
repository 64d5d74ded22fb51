kind: supply
identity: [DP81, DP82, DP83]
ratings:
  DP811: [{voltage_v: 20, current_a: 10, power_w: 200}]
  DP821:
    - {voltage_v: 60, current_a: 1, power_w: 60}
    - {voltage_v: 8, current_a: 10, power_w: 80}
  DP832:
    - {voltage_v: 30, current_a: 3, power_w: 90}
    - {voltage_v: 30, current_a: 3, power_w: 90}
    - {voltage_v: 5, current_a: 3, power_w: 15}
protection_reach: 1.05
reads_while_off: unknown
link: {serial_terminator: "\r\n", gap_after_command_s: 0.05}
take_control: [":SYST:REM"]
clear:
  # Not :SOUR:VOLT:PROT:CLE, which switches the output back on.
  - ":OUTP:OVP:CLEAR CH{channel}"
  - ":OUTP:OCP:CLEAR CH{channel}"
remote_sense: [{send: ":OUTP:SENS ON", only: [DP811]}]
local_sense: [{send: ":OUTP:SENS OFF", optional: true, only: [DP811]}]
backstops:
  - kind: over-voltage
    commands:
      - {send: ":OUTP:OVP:VAL CH{channel},{ceiling_v}", read: ":OUTP:OVP:VAL? CH{channel}"}
      - {send: ":OUTP:OVP CH{channel},ON", read: ":OUTP:OVP? CH{channel}"}
  - kind: over-current
    commands:
      - {send: ":OUTP:OCP:VAL CH{channel},{charge_trip_a}", read: ":OUTP:OCP:VAL? CH{channel}"}
      - {send: ":OUTP:OCP CH{channel},ON", read: ":OUTP:OCP? CH{channel}"}
charge:
  - {send: ":SOUR{channel}:VOLT {voltage_v}", read: ":SOUR{channel}:VOLT?"}
  - {send: ":SOUR{channel}:CURR {current_a}", read: ":SOUR{channel}:CURR?"}
switch_on: ":OUTP CH{channel},ON"
switch_off: ":OUTP CH{channel},OFF"
is_on: {query: ":OUTP? CH{channel}"}
voltage: {query: ":MEAS:ALL? CH{channel}", field: 0}
current: {query: ":MEAS:ALL? CH{channel}", field: 1}
alarms:
  - {name: over-voltage, query: ":OUTP:OVP:QUES? CH{channel}"}
  - {name: over-current, query: ":OUTP:OCP:QUES? CH{channel}"}
errors: ":SYST:ERR?"
release: [":SYST:LOC"]
