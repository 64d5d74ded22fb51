# One cell with no BMS: a Rigol load, a Rigol supply, and a Keysight 34970A with a thermocouple on
# the can and a voltmeter at the terminals. Put in your instruments' addresses, or try it as it is
# beside `cellbench sim bare-cell.yaml`.
name: bare-cell
battery: {capacity_ah: 2.9, series: 1, model: panasonic-18650pf}
limits:
  cell_min_v: 2.7
  cell_max_v: 4.25
  charge_max_a: 2.9
  discharge_max_a: 5.8
  temperature_max_c: 55
  # Each of these five only warns if it is left out.
  temperature_rise_max_c_per_min: 8
  temperature_unchanged_max_s: 2400
  charge_voltage_fall_max_v: 0.03
  hold_max_s: 14400
  rest_current_max_a: 0.05
load: {driver: rigol-dl3000, resource: "TCPIP::127.0.0.1::5555::SOCKET"}
supply: {driver: rigol-dp800, resource: "TCPIP::127.0.0.1::5556::SOCKET", channel: 1}
sensors:
  - driver: keysight-34970a
    resource: "TCPIP::127.0.0.1::5557::SOCKET"
    channels:
      101: {measures: temperature, type: K, name: can}
      102: {measures: voltage, name: terminals}
simulation:
  instrument_models: {load: DL3021, supply: DP832}
