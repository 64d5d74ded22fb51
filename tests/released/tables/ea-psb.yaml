kind: source
identity: [PSB]
rating_queries: {voltage_v: "SYST:NOM:VOLT?", current_a: "SYST:NOM:CURR?", power_w: "SYST:NOM:POW?"}
protection_reach: 1.09
link: {gap_after_command_s: 0.01, gap_after_reply_s: 0.01}
take_control:
  - {send: SYST:LOCK ON, read: "SYST:LOCK:OWN?", expect: REMOTE}
setup:
  # A power limit of 0 blocks all current.
  - {send: "POW {rated_w}", read: "POW?"}
  - {send: "SINK:POW {rated_w}", read: "SINK:POW?"}
  - "POW:PROT {rated_w}"
  - "SINK:POW:PROT {rated_w}"
backstops:
  - kind: watchdog
    commands:
      # With AUTO, the terminal would stay on when the watchdog expires.
      - {send: POW:STAG:AFT:REM OFF, read: "POW:STAG:AFT:REM?"}
      - {send: "SYST:COMM:MON:TIM {watchdog_s}", read: "SYST:COMM:MON:TIM?"}
      - {send: SYST:COMM:MON:ACT ON, read: "SYST:COMM:MON:ACT?"}
  - kind: over-voltage
    commands: [{send: "VOLT:PROT {ceiling_v}", read: "VOLT:PROT?"}]
  - kind: over-current
    commands:
      - {send: "CURR:PROT {charge_trip_a}", read: "CURR:PROT?"}
      - {send: "SINK:CURR:PROT {discharge_trip_a}", read: "SINK:CURR:PROT?"}
  - kind: under-voltage
    commands:
      - {send: "SYST:CONF:UVD {floor_v}", read: "SYST:CONF:UVD?", optional: true}
      - {send: SYST:CONF:UVD:ACT ALAR, read: "SYST:CONF:UVD:ACT?", expect: [ALAR, ALARM], optional: true}
# One voltage serves both directions, so the other direction's current goes to zero first.
charge:
  - {send: SINK:CURR 0, read: "SINK:CURR?"}
  - {send: "VOLT {voltage_v}", read: "VOLT?"}
  - {send: "CURR {current_a}", read: "CURR?"}
discharge:
  - {send: CURR 0, read: "CURR?"}
  - {send: "VOLT {voltage_v}", read: "VOLT?"}
  - {send: "SINK:CURR {current_a}", read: "SINK:CURR?"}
switch_on: OUTP ON
switch_off: OUTP OFF
is_on: {query: "OUTP?"}
voltage: {query: "MEAS:ARR?", field: 0}
current: {query: "MEAS:ARR?", field: 1}
alarms:
  - {name: over-voltage, query: "STAT:QUES:COND?", bit: 0}
  - {name: over-current, query: "STAT:QUES:COND?", bit: 1}
  - {name: over-power, query: "STAT:QUES:COND?", bit: 2}
  - {name: over-temperature, query: "STAT:QUES:COND?", bit: 3}
  - {name: under-voltage, query: "STAT:QUES:COND?", bit: 5}
  - {name: power failure, query: "STAT:QUES:COND?", bit: 13}
errors: "SYST:ERR?"
release: [SYST:COMM:MON:ACT OFF, SYST:LOCK OFF]
