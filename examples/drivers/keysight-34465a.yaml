# A bench multimeter as the battery's voltmeter: an example of a meter's table. In a bench file:
#
#   sensors:
#     - driver: keysight-34465a.yaml
#       resource: "TCPIP::192.0.2.8::5025::SOCKET"
#       channels:
#         1: {measures: voltage}
kind: meter
identity: [34461A, 34465A, 34470A]
errors: SYST:ERR?
clear: ["*RST", "*CLS"]
inputs:
  voltage:
    setup:
      - CONF:VOLT:DC AUTO
      - {send: VOLT:DC:NPLC 1, read: "VOLT:DC:NPLC?", expect: 1}
    read: READ?
