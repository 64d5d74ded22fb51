# A foxBMS 2 with one string of 18 cells, for `cellbench monitor`. To run a test, add `limits:`
# and instruments. Copy foxbms.dbc here from github.com/foxBMS/foxbms-2, in your firmware's version.
# Tried against that DBC and the simulator, not against a live BMS.
name: foxBMS
battery: {capacity_ah: 3.5, series: 18}   # put in your pack's
bms:
  bus: {interface: socketcan, channel: can0}
  dbc: foxbms.dbc
  signals:
    voltage: f_PackValuesP0.BatteryVoltage
    current: {signal: f_PackValuesP0.Current, positive: discharge}   # a build option of foxBMS
    cell_voltages:
      signal: f_CellVoltages.CellVoltage_*
      valid: {signal: f_CellVoltages.*_invalidFlag, when: 1}   # despite the name, 1 means valid
      timeout_s: 2   # four cells come every 100 ms, so a larger pack needs longer
    min_temperature: f_PackMinMaxCellTemperature.MinimumCellTemperature
    max_temperature: f_PackMinMaxCellTemperature.MaximumCellTemperature
    soc: f_PackStateEstimation.MinimumSoc
    charge_limit: f_PackLimits.MaximumChargeCurrent
    discharge_limit: f_PackLimits.MaximumDischargeCurrent
    contactor: {signal: f_StringState.IsStringConnected, closed: "Yes"}
    faults:
      - f_BmsState.*Erro*   # the DBC cuts names at 32 characters
      - f_BmsState.EmergencyShutoff
      - f_StringState.*MslErro*
  send:
    # foxBMS needs this every 95 to 105 ms. Standby keeps its contactors open; Discharge or
    # Charge asks it to close them.
    - message: f_BmsStateRequest
      period_s: 0.1
      signals: {RequestBmsMode: Standby}
