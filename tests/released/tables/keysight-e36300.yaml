kind: supply
identity: [E3631]
ratings:
  E36311A:
    - {voltage_v: 6, current_a: 5, power_w: 30}
    - {voltage_v: 25, current_a: 1, power_w: 25}
  E36312A:
    - {voltage_v: 6, current_a: 5, power_w: 30}
    - {voltage_v: 25, current_a: 1, power_w: 25}
    - {voltage_v: 25, current_a: 1, power_w: 25}
  E36313A:
    - {voltage_v: 6, current_a: 10, power_w: 60}
    - {voltage_v: 25, current_a: 2, power_w: 50}
    - {voltage_v: 25, current_a: 2, power_w: 50}
least_current_a: 0.002
reads_while_off: unknown
clear: ["OUTP:PROT:CLE (@{channel})"]
setup:
  # Its OCP trips on entering constant current, which is how a battery is charged.
  - {send: "CURR:PROT:STAT OFF,(@{channel})", optional: true}
remote_sense: [{send: "VOLT:SENS EXT,(@{channel})"}]
local_sense: [{send: "VOLT:SENS INT,(@{channel})", optional: true}]
backstops:
  - kind: over-voltage
    commands: [{send: "VOLT:PROT {ceiling_v},(@{channel})", read: "VOLT:PROT? (@{channel})"}]
charge:
  - {send: "VOLT {voltage_v},(@{channel})", read: "VOLT? (@{channel})"}
  - {send: "CURR {current_a},(@{channel})", read: "CURR? (@{channel})"}
switch_on: "OUTP 1,(@{channel})"
switch_off: "OUTP 0,(@{channel})"
is_on: {query: "OUTP? (@{channel})"}
voltage: {query: "MEAS:VOLT? (@{channel})"}
current: {query: "MEAS:CURR? (@{channel})"}
errors: "SYST:ERR?"
release: [SYST:LOC]
