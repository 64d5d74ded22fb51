kind: meter
identity: [34970A, 34972A]
link: {baud_rate: 57600, flow_control: xon_xoff}
errors: SYST:ERR?
# No *RST, which would open the relays of every module. CONF resets a channel, with its scaling.
clear: [ABOR, "*CLS"]
inputs:
  thermocouple:
    setup:
      - send: "CONF:TEMP TC,{type},(@{channel})"
        read: "SENS:TEMP:TRAN:TC:TYPE? (@{channel})"
        expect: "{type}"
      - "UNIT:TEMP C,(@{channel})"
      - send: "SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@{channel})"
        read: "SENS:TEMP:TRAN:TC:RJUN:TYPE? (@{channel})"
        expect: INT
      # Without this check, an open thermocouple reads a believable temperature.
      - send: "SENS:TEMP:TRAN:TC:CHEC ON,(@{channel})"
        read: "SENS:TEMP:TRAN:TC:CHEC? (@{channel})"
        expect: "1"
    units: [C]
  voltage:
    setup: ["CONF:VOLT:DC (@{channel})"]
    units: [VDC, V]
# Each CONF has replaced the scan list and reset the format, so these come last.
setup:
  - "ROUT:SCAN (@{channels})"
  - TRIG:SOUR IMM
  - TRIG:COUN 1
  - FORM:READ:TIME OFF
  - FORM:READ:ALAR OFF
  - FORM:READ:UNIT ON
  - FORM:READ:CHAN ON
scan: READ?
in_parts: {start: "ABOR;:INIT;:DATA:POIN?", count: "DATA:POIN?", read: "DATA:REM? {count}"}
fields: [reading, channel]
