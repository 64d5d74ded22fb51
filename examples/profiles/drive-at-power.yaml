name: Drive at power
description: For one cell of about 2 Ah. Powers and voltages are those of the whole battery.
steps:
  - Follow fuds at 8 W peak
  - Rest for 5 minutes
  - Discharge at 5 W for 20 minutes or until 3.3 V
  - Rest for 5 minutes
