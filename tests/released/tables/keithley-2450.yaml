kind: source
identity: [MODEL 2450, MODEL 2460]
ratings:
  MODEL 2450: [{voltage_v: 210, current_a: 1.05, power_w: 22}]
  MODEL 2460: [{voltage_v: 105, current_a: 7.35, power_w: 100}]
least_current_a: 0.000001
reads_while_off: nothing
checks:
  - query: "*LANG?"
    expect: SCPI
    remedy: Choose the SCPI command set on its panel, with the battery disconnected.
# In its default off state it is a 0 V source, which discharges the cell. Each source function
# keeps its own off state.
take_control: [OUTP:SMOD HIMP]
setup:
  - {send: SOUR:FUNC VOLT, read: "SOUR:FUNC?"}
  - {send: OUTP:SMOD HIMP, read: "OUTP:SMOD?"}
  - "SOUR:VOLT:RANG {ceiling_v}"
  - SENS:FUNC "CURR"
  - {send: SENS:CURR:RANG:AUTO ON, optional: true}
  - SOUR:VOLT:READ:BACK ON
remote_sense: [{send: SENS:CURR:RSEN ON, read: "SENS:CURR:RSEN?"}]
local_sense: [{send: SENS:CURR:RSEN OFF, read: "SENS:CURR:RSEN?"}]
charge: &levels
  - {send: "SOUR:VOLT {voltage_v}", read: "SOUR:VOLT?"}
  - {send: "SOUR:VOLT:ILIM {current_a}", read: "SOUR:VOLT:ILIM?"}
discharge: *levels
switch_on: OUTP ON
switch_off: OUTP OFF
is_on: {query: "OUTP?"}
voltage: {query: 'READ? "defbuffer1", SOUR, READ', field: 0}
current: {query: 'READ? "defbuffer1", SOUR, READ', field: 1}
errors: "SYST:ERR?"
