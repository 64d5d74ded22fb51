# A Pylontech low-voltage battery on its inverter port, for `cellbench monitor`.
# Save the DBC from github.com/plewka/PylontechUSX00C_CAN2MQTT here as pylontech_lv.dbc.
# Tried against that DBC and the simulator, not against a live battery.
#
# It sends no cell voltages, so a test must waive those limits. The DBC gives no periods; the
# time-outs allow for a frame a second.
name: Pylontech
battery: {capacity_ah: 74, series: 15}   # put in your battery's
bms:
  bus: {interface: socketcan, channel: can0}
  dbc: pylontech_lv.dbc
  signals:
    voltage: {signal: BMS_Battery.Battery_Voltage, timeout_s: 3}
    current: {signal: BMS_Battery.Battery_Current, positive: charge, timeout_s: 3}
    temperatures: {signal: BMS_Battery.Battery_Temperature, timeout_s: 3}
    soc: BMS_State.SOC
    charge_limit: {signal: BMS_DC_Parameter.Charge_Current_Limitation, timeout_s: 3}
    discharge_limit: {signal: BMS_DC_Parameter.Discharge_Current_Limitation, timeout_s: 3}
    faults: {signal: BMS_Alarm_Warn.Alarm_*, timeout_s: 3}
  # If it stays silent without an inverter, answer as one:
  # send:
  #   - {id: 0x305, data: "00 00 00 00 00 00 00 00", period_s: 1}
