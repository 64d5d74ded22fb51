# An Orion BMS in the Zero EV message layout, for `cellbench monitor` and `cellbench convert`.
# Save that layout's DBC from github.com/erikhedb/WE-EV-CAN-Dashboard here as zeroev_orion.dbc.
# An Orion's messages are programmable: for another layout, start from `cellbench dbc YOURS.dbc`.
# Tried against a log of an idle pack and the simulator, not against a live BMS.
name: Orion
battery: {capacity_ah: 100, series: 72}   # put in your pack's
bms:
  bus: {interface: socketcan, channel: can0}
  dbc: zeroev_orion.dbc
  signals:
    voltage: BmsStatus1.HvBatteryVoltage
    # Orion's usual sign. An idle pack cannot confirm it, so check it under load.
    current: {signal: BmsStatus1.HvBatteryCurrent, positive: discharge}
    temperatures: BmsStatus1.HvBatteryTemp
    soc: BmsSOC.HvBatterySOChighdef
    charge_limit: BmsLimits.ChargeCurrentLimit
    discharge_limit: BmsLimits.DischargeCurrentLimit
    contactor: {signal: BmsStatus2.BMSFlag_Dischargerelay, closed: 1, timeout_s: 2}
    faults: {signal: BmsErrors.*, timeout_s: 2}   # these two messages come every 0.5 s
