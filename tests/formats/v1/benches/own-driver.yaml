name: own driver
battery: {capacity_ah: 5, series: 2}
limits: {cell_min_v: 2.5, cell_max_v: 3.7, charge_max_a: 2, discharge_max_a: 5}
load: {driver: own-load.yaml, resource: "TCPIP::127.0.0.1::5555::SOCKET"}
supply: {driver: keysight-e36300, resource: "TCPIP::127.0.0.1::5556::SOCKET", channel: 2}
switcher:
  can: {frame_id: 0x600, feedback_id: 0x601, extended: true, open: [0], load: [1], supply: [4]}
bms:
  bus: {interface: socketcan, channel: vcan0}
  dbc: [pack.dbc]
  signals:
    voltage: {signal: Pack.Voltage, scale: 0.001}
    current: {signal: Pack.Current, positive: charge, signed: true}
    min_cell_voltage: Extremes.LowCell
    max_cell_voltage: Extremes.HighCell
    min_temperature: Extremes.Coldest
    max_temperature: Extremes.Hottest
