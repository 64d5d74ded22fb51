kind: source
identity: [",IT60", ",IT61"]
rating_pattern: 'IT6(?P<power_kw>\d{3})C-(?P<voltage_v>\d+)-(?P<current_a>\d+)'
take_control: [SYST:REM]
clear: [OUTP:PROT:CLE]
setup:
  - {send: FUNC:MODE FIXED, read: "FUNC:MODE?", expect: [FIX, FIXED], read_back: if-supported}
  # The current limits can be written only in voltage priority.
  - {send: FUNC VOLT, read: "FUNC?", expect: [VOLT, VOLTAGE]}
  - {send: "POW:LIM {rated_w}", optional: true}
  - {send: "POW:LIM:NEG -{rated_w}", optional: true}
  - {send: "POW:PROT {rated_w}", read: "POW:PROT?", optional: true}
  - {send: CURR:UND:PROT:STAT 0, read: "CURR:UND:PROT:STAT?", optional: true}
  - {send: SINK:RES:STAT 0, read: "SINK:RES:STAT?", read_back: if-supported}
  - {send: OUTP:DEL:FALL 0, read: "OUTP:DEL:FALL?", read_back: if-supported}
  # With it on, "off" pulls the output down to 0 V.
  - {send: SYST:VOLT:RZERO 0, read: "SYST:VOLT:RZERO?", read_back: if-supported}
# As in the IT6000C driver of CDiggle/Instrumental, and in the IT-M3900D's programming guide.
remote_sense: [{send: REM:SENS ON, read: "REM:SENS?", read_back: if-supported}]
local_sense: [{send: REM:SENS OFF, read: "REM:SENS?", read_back: if-supported}]
backstops:
  - kind: watchdog
    commands:
      - {send: "OUTP:PROT:WDOG:DEL {watchdog_s}", read: "OUTP:PROT:WDOG:DEL?"}
      - {send: OUTP:PROT:WDOG:STAT 1, read: "OUTP:PROT:WDOG:STAT?"}
  - kind: over-voltage
    commands:
      - {send: "VOLT:PROT {ceiling_v}", read: "VOLT:PROT?"}
      - {send: VOLT:PROT:DEL 0, read: "VOLT:PROT:DEL?", optional: true}
      - {send: VOLT:PROT:STAT 1, read: "VOLT:PROT:STAT?"}
  - kind: over-current
    commands:
      - {send: "CURR:PROT {trip_a}", read: "CURR:PROT?"}
      - {send: CURR:PROT:DEL 0, read: "CURR:PROT:DEL?", optional: true}
      - {send: CURR:PROT:STAT 1, read: "CURR:PROT:STAT?"}
  - kind: under-voltage
    commands:
      - {send: "VOLT:UND:PROT {floor_v}", read: "VOLT:UND:PROT?", optional: true}
      - {send: VOLT:UND:PROT:DEL 0, read: "VOLT:UND:PROT:DEL?", optional: true}
      - {send: VOLT:UND:PROT:WARM 0, read: "VOLT:UND:PROT:WARM?", optional: true}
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
  - {name: under-current, query: "STAT:QUES:COND?", bit: 7}
  - {name: sense lead, query: "STAT:QUES:COND?", bit: 8}
  - {name: current sharing, query: "STAT:QUES:COND?", bit: 9}
  - {name: reverse polarity, query: "STAT:QUES:COND?", bit: 10}
  - {name: inhibit, query: "STAT:QUES:COND?", bit: 11}
  - {name: power stage, query: "STAT:QUES:COND?", bit: 12}
  - {name: protection shutdown, query: "STAT:QUES:COND?", bit: 13}
  - {name: internal fault, query: "STAT:QUES:COND?", bit: 14}
errors: "SYST:ERR?"
release: [OUTP:PROT:WDOG:STAT 0, SYST:LOC]
