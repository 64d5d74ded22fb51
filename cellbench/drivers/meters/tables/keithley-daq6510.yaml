kind: meter
identity: [MODEL DAQ6510]
checks:
  - query: "*LANG?"
    expect: SCPI
    remedy: Choose the SCPI command set on its panel.
  - query: ROUT:TERM?
    expect: REAR
    remedy: Set the TERMINALS switch on its panel to the rear.
errors: SYST:ERR?
# Only a reset clears each channel's offset, maths and filter. It opens every relay.
clear: [ABOR, "*RST", "*CLS"]
inputs:
  thermocouple:
    setup:
      - 'SENS:FUNC "TEMP",(@{channel})'
      - "SENS:TEMP:TRAN TC,(@{channel})"
      - send: "SENS:TEMP:TC:TYPE {type},(@{channel})"
        read: "SENS:TEMP:TC:TYPE? (@{channel})"
        expect: "{type}"
      - "SENS:TEMP:UNIT CELS,(@{channel})"
      # After a reset, the reference junction is a fixed, simulated temperature.
      - send: "SENS:TEMP:TC:RJUN:RSEL INT,(@{channel})"
        read: "SENS:TEMP:TC:RJUN:RSEL? (@{channel})"
        expect: INT
      - send: "SENS:TEMP:ODET ON,(@{channel})"
        read: "SENS:TEMP:ODET? (@{channel})"
        expect: "1"
  voltage:
    setup: ['SENS:FUNC "VOLT:DC",(@{channel})']
setup:
  - "ROUT:SCAN:CRE (@{channels})"
  - ROUT:SCAN:COUN:SCAN 1
# The buffer is emptied first, so that an earlier scan cannot be read again.
scan: 'TRAC:CLE;:INIT;*WAI;:TRAC:DATA? 1,{count},"defbuffer1",READ,CHAN'
in_parts:
  start: "*WAI;:TRAC:CLE;:INIT;:TRAC:ACT?"
  count: TRAC:ACT?
  read: 'TRAC:DATA? {first},{last},"defbuffer1",READ,CHAN'
fields: [reading, channel]
