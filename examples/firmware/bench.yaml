# Four cells behind the firmware in bms.py.
name: firmware bench
battery: {capacity_ah: 2.2, series: 4}
limits:
  cell_min_v: 2.7
  cell_max_v: 4.25
  charge_max_a: 2.2
  discharge_max_a: 4.4
  temperature_max_c: 55
  stale_s: 3               # a CI machine can stall
source: {driver: ea-psb, resource: "TCPIP::127.0.0.1::5025::SOCKET"}

bms:                       # what the firmware sends
  bus: {interface: socketcan, channel: vcan0}
  dbc: pack.dbc
  signals:
    voltage: Pack.Voltage
    current: {signal: Pack.Current, positive: charge}
    cell_voltages: Cells.Cell*
    temperatures: Pack.Temperature
    faults: Status.Fault
    contactor: {signal: Status.Contactor, closed: Closed}
    charge_limit: Status.ChargeLimit
    discharge_limit: Status.DischargeLimit

simulation:
  initial_soc: 0.6
  firmware:
    reads:                 # what the pack sends to the firmware
      current: {signal: SensedCurrent.Current, positive: discharge}
      cell_voltages: SensedCells.Cell*
      temperatures: SensedTemperatures.T*
    timeout_s: 2           # the contactor drops out after this much silence
