name: Incoming inspection
description: Passes or fails a cell on its capacity, resistance and warming, and leaves it half full.
parameters:
  least: {default: 95%, description: Of the rated capacity}
  most_resistance: 80 mOhm
steps:
  - include: cccv
  - Rest for 30 minutes or until dV/dt < 0.5 mV/min
  - Discharge at 1C until empty, as discharge
  - Rest for 10 minutes (10 seconds period)
  - Charge at C/2 until 50% of discharge.capacity or full
  - Rest for 10 minutes
  - Discharge at 1C for 10 seconds or until empty, as pulse
expect:
  - discharge.capacity >= $least of capacity
  - discharge.temperature_rise < 15 degC
  - pulse.resistance < $most_resistance
