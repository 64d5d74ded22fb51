# A driver with no Python: a Chroma 63200A load. In a bench file:
#   load: {driver: chroma-63200a.yaml, resource: "TCPIP::192.0.2.7::2101::SOCKET"}
kind: load
identity: ["Chroma,632"]
# The model's name gives its rating: 63205A-150-500 is 5 kW, 150 V, 500 A.
rating_pattern: '632(?P<power_kw>\d\d)[AE]-(?P<voltage_v>\d+)-(?P<current_a>\d+)'
take_control: [SYST:REM]
clear: [LOAD:PROT:CLE]
setup:
  - {send: MODE CCH, read: "MODE?"}  # CCM and CCL are finer, where the currents fit them
  - CURR:STAT:L1 0
backstops:
  - kind: under-voltage
    commands:
      - {send: CONF:VOLT:OFF 0}  # it must stay below Von while that changes
      - {send: "CONF:VOLT:ON {floor_v}", read: "CONF:VOLT:ON?"}
      - {send: "CONF:VOLT:OFF {floor_v}", read: "CONF:VOLT:OFF?"}
      - {send: CONF:VOLT:LATC OFF, read: "CONF:VOLT:LATC?"}
discharge:
  - {send: "CURR:STAT:L1 {current_a}", read: "CURR:STAT:L1?"}
switch_on: LOAD ON
switch_off: LOAD OFF
is_on: {query: "LOAD?"}
voltage: {query: "MEAS:VOLT?"}
current: {query: "MEAS:CURR?"}
errors: "SYST:ERR?"
release: [SYST:LOC]
