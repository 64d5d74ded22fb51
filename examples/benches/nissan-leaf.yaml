# A Nissan Leaf pack on its EV-CAN bus, for `cellbench monitor` and `cellbench convert`.
# Save your model's EV-CAN file from github.com/dalathegreat/leaf_can_bus_messages here as
# leaf_ze1.dbc. Tried against logs from two cars and the simulator, not against a live pack.
#
# The pack broadcasts no live cell voltages, and the DBC files disagree on its temperatures' scale,
# so a test must waive those limits. Out of a car it also needs the car's own frames in `send:`.
name: Nissan Leaf
battery: {capacity_ah: 115, series: 96}   # put in your pack's
bms:
  bus: {interface: socketcan, channel: can0}
  dbc: leaf_ze1.dbc
  signals:
    voltage: {signal: x1DB.LB_Total_Voltage, not_available: 511.5}
    current: {signal: x1DB.LB_Current, positive: charge, signed: true}   # the ZE0 file says unsigned
    soc: {signal: x55B.LB_SOC, scale: 0.001, not_available: 1023}
    contactor: {signal: x1DB.LB_MainRelayOn_flag, closed: 1}   # its permission; the car switches
    faults:
      - x1DB.LB_Relay_Cut_Request
      - {signal: x1DB.LB_Failsafe_Status, ok: [0, 4]}   # 4 only asks for the caution lamp
    counters: "*.LB_PRUN_*"
    crcs: {signal: "*.CRC_*", polynomial: 0x85}
