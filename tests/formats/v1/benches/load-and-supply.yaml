name: load and supply
battery: {capacity_ah: 2.2, series: 2, model: ../models/plain.json, full_v: 4.15, empty_v: 3.05}
limits:
  cell_min_v: 2.7
  cell_max_v: 4.25
  charge_max_a: 2.2
  discharge_max_a: 4.4
  temperature_max_c: 55
  temperature_min_c: -25
  charge_temperature_min_c: 5
  stale_s: 1.5
  current_tolerance_a: 0.2
  voltage_tolerance_v: 0.3
  waive: [temperature_min_c]
load:
  driver: rigol-dl3000
  resource: "TCPIP::127.0.0.1::5555::SOCKET"
  serial_number: DL3A0001
  rating: {voltage_v: 60, current_a: 20, power_w: 150, sink_current_a: 10}
  timeout_s: 2
  gap_s: 0.02
  remote_sense: true
  lead_resistance_ohm: 0.02
supply: {driver: rigol-dp800, resource: COM3, baud_rate: 19200, channel: 2, diode_drop_v: 0.4}
switcher:
  settle_s: 0.2
  scpi:
    resource: "TCPIP::127.0.0.1::5556::SOCKET"
    load: 101
    supply: 102
    close: "ROUT:CLOS (@{channel})"
    open: "ROUT:OPEN (@{channel})"
    is_closed: "ROUT:CLOS? (@{channel})"
    link: {timeout_s: 1.5}
chamber:
  driver: watlow-f4t
  resource: "TCPIP::127.0.0.1::5025::SOCKET"
  loop: 1
  min_c: -20
  max_c: 45
  idle_c: 23
  enable_output: 1
  keep_ramp: true
  timeout_s: 3
  gap_s: 0.4
bms:
  bus: {interface: socketcan, channel: vcan0}
  dbc: pack.dbc
  source_addresses: {Pack: 0xF3}
  signals:
    voltage: {signal: Pack.Voltage, scale: 0.001}
    current: {signal: Pack.Current, positive: discharge, signed: true, not_available: [327.67]}
    cell_voltages: {signal: Cells.Cell*, valid: {signal: Cells.AreValid, when: 1}, timeout_s: 3}
    temperatures: {signal: Cells.T*, scale: 1, offset: -40}
    soc: {signal: Pack.Soc, scale: 0.001}
    charge_limit: Status.MaxCharge
    discharge_limit: Status.MaxDischarge
    contactor: {signal: Status.Relay, closed: Closed}
    faults: [{signal: Status.Mode, ok: [Idle, Run]}]
    counters: Pack.Counter
    crcs: {signal: Pack.Crc, polynomial: 0x1D, initial: 0xFF, final_xor: 0xFF}
  send:
    - {id: 0x305, extended: true, data: ["01 00", "02 00"], period_s: 0.5}
    - message: Sensor
      signals: {Current: {live: current, positive: discharge}, Range: 2}
      counter: Alive
      crc: {signal: Crc, polynomial: 0x1D}
      period_s: 0.2
simulation:
  time: virtual
  seed: 7
  model: samsung-icr18650-22f
  initial_soc: 0.6
  ambient_c: 22
  initial_temperature_c: 24
  spread: 0.02
  lead_resistance_ohm: 0.025
  diode_drop_v: 0.38
  sense_leads: true
  instrument_models: {load: DL3021}
  sensors:
    voltage_noise_v: 0.0005
    voltage_offset_v: 0.001
    voltage_resolution_v: 0.001
    current_noise_a: 0.002
    current_offset_a: 0.003
    current_resolution_a: 0.001
  chamber: {rate_c_per_min: 5, fahrenheit: true, ramp_c_per_min: 4, needs_output: 1}
  faults:
    - {device: load, kind: mute, after: power_on, at_s: 9000, for_s: 5, messages: 1, every_s: 60}
    - {device: battery, kind: cell_voltage, cell: 2, value: 4.3, at_s: 9000}
