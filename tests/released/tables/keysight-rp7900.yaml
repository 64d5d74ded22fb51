# Keysight RP7900 and N6900 / N7900.
kind: source
identity: [",RP79", ",N69", ",N79"]
# Only the N6974A's rating is from a source that we could check. The profile's peaks are set and
# read back before any power, so a wrong figure here refuses the run.
# Without dissipators, an N69xx or N79xx sinks a tenth of its rating.
ratings:
  N6950A: &n50 [{voltage_v: 9, current_a: 100, power_w: 1000, sink_current_a: 10}]
  N7950A: *n50
  N6951A: &n51 [{voltage_v: 20, current_a: 50, power_w: 1000, sink_current_a: 5}]
  N7951A: *n51
  N6952A: &n52 [{voltage_v: 40, current_a: 25, power_w: 1000, sink_current_a: 2.5}]
  N7952A: *n52
  N6953A: &n53 [{voltage_v: 60, current_a: 16.7, power_w: 1000, sink_current_a: 1.67}]
  N7953A: *n53
  N6954A: &n54 [{voltage_v: 80, current_a: 12.5, power_w: 1000, sink_current_a: 1.25}]
  N7954A: *n54
  N6970A: &n70 [{voltage_v: 9, current_a: 200, power_w: 2000, sink_current_a: 20}]
  N7970A: *n70
  N6971A: &n71 [{voltage_v: 20, current_a: 100, power_w: 2000, sink_current_a: 10}]
  N7971A: *n71
  N6972A: &n72 [{voltage_v: 40, current_a: 50, power_w: 2000, sink_current_a: 5}]
  N7972A: *n72
  N6973A: &n73 [{voltage_v: 60, current_a: 33, power_w: 2000, sink_current_a: 3.3}]
  N7973A: *n73
  N6974A: &n74 [{voltage_v: 80, current_a: 25, power_w: 2000, sink_current_a: 2.5}]
  N7974A: *n74
  N6976A: &n76 [{voltage_v: 120, current_a: 16.7, power_w: 2000, sink_current_a: 1.67}]
  N7976A: *n76
  N6977A: &n77 [{voltage_v: 160, current_a: 12.5, power_w: 2000, sink_current_a: 1.25}]
  N7977A: *n77
  RP7931A: &rp7931 [{voltage_v: 20, current_a: 400, power_w: 5000}]
  RP7941A: *rp7931
  RP7932A: &rp7932 [{voltage_v: 80, current_a: 125, power_w: 5000}]
  RP7942A: *rp7932
  RP7933A: &rp7933 [{voltage_v: 20, current_a: 800, power_w: 10000}]
  RP7943A: *rp7933
  RP7935A: &rp7935 [{voltage_v: 80, current_a: 250, power_w: 10000}]
  RP7945A: *rp7935
  RP7936A: &rp7936 [{voltage_v: 160, current_a: 125, power_w: 10000}]
  RP7946A: *rp7936
  RP7951A: &rp7951 [{voltage_v: 500, current_a: 20, power_w: 5000}]
  RP7961A: *rp7951
  RP7952A: &rp7952 [{voltage_v: 500, current_a: 40, power_w: 10000}]
  RP7962A: *rp7952
  RP7953A: &rp7953 [{voltage_v: 950, current_a: 20, power_w: 10000}]
  RP7963A: *rp7953
take_control: [SYST:COMM:RLST REM]
clear: [OUTP:PROT:CLE]
setup:
  # FUNC resets the levels and the protection mode, so it comes first.
  - {send: FUNC VOLT, read: "FUNC?"}
  - {send: OUTP:PROT:MODE HIGHZ, read: "OUTP:PROT:MODE?", only: [N69, N79]}
  - {send: OUTP:PROT:MODE HIGHZ, optional: true, only: [RP79]}
  - CURR:PROT:STAT OFF  # it trips at the current limit, which is how a battery is driven
backstops:
  - kind: watchdog
    commands:
      - {send: "OUTP:PROT:WDOG:DEL {watchdog_s}", read: "OUTP:PROT:WDOG:DEL?"}
      - {send: OUTP:PROT:WDOG ON, read: "OUTP:PROT:WDOG?"}
  - kind: over-voltage
    commands: [{send: "VOLT:PROT {ceiling_v}", read: "VOLT:PROT?"}]
  - kind: under-voltage
    commands:
      - {send: "VOLT:PROT:LOW {floor_v}", read: "VOLT:PROT:LOW?", only: [RP793, RP794]}
      - {send: VOLT:PROT:LOW:STAT ON, read: "VOLT:PROT:LOW:STAT?", only: [RP793, RP794]}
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
is_on: {query: "OUTP?"}  # stays on when a protection trips, which only the alarms show
voltage: {query: "MEAS:VOLT?"}
current: {query: "FETC:CURR?"}  # from the acquisition that MEAS:VOLT? has just made
alarms:
  - {name: over-voltage, query: "STAT:QUES:COND?", bit: 0}
  - {name: over-current, query: "STAT:QUES:COND?", bit: 1}
  - {name: over-temperature, query: "STAT:QUES:COND?", bit: 4}
  - {name: inhibit, query: "STAT:QUES:COND?", bit: 9}
  - {name: watchdog, query: "STAT:QUES:COND?", bit: 11}
  - {name: open sense lead, query: "STAT:QUES:COND?", bit: 13}
errors: "SYST:ERR?"
release: [OUTP:PROT:WDOG OFF, SYST:COMM:RLST LOC]
