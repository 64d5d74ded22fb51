name: firmware
battery: {capacity_ah: 2.2, series: 2}
limits: {cell_min_v: 2.7, cell_max_v: 4.25, charge_max_a: 2.2, discharge_max_a: 4.4}
source: {driver: ea-psb, resource: "TCPIP::127.0.0.1::5025::SOCKET"}
bms:
  bus: {interface: socketcan, channel: vcan0}
simulation:
  firmware:
    dbc: pack.dbc
    reads: {current: {signal: Sensor.Current, positive: discharge}}
    commands: {contactor: {signal: Request.Close, closed: 1}}
    timeout_s: 2
