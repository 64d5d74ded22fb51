name: Everything
description: Every section, action and kind of end.
parameters:
  rate: 1C
  pause: {default: 2 seconds, description: After each pulse}
period: 2 seconds
vehicle:
  mass_kg: 1200
  drag_area_m2: 0.6
  rolling: 0.012
  drive_efficiency: 0.9
  regeneration_efficiency: 0.5
  auxiliary_w: 300
cycles:
  tool:
    file: tool.csv
    positive: discharge
    column: Load
    unit: A
    time_column: 1
    time_unit: s
    time_is: duration
    decimal: comma
    average_s: 1
steps:
  - Soak at 25 degC within 4 degC
  - Rest for 2 seconds or until dV/dt < 1 mV/min
  - repeat: 2
    as: pulses
    period: 1 second
    steps:
      - Discharge at $rate for 6 seconds or until empty, as pulse
      - Rest for $pause
  - include: top-up.yaml
    with: {rate: 50% of $rate}
  - Discharge at 4 W for 2 seconds or until 45 degC
  - Discharge at 5 Ohm for 2 seconds or until 10% SoC
  - Charge at up to 1C limited to 4.1 V per cell for 2 seconds (0.5 seconds period)
  - Hold at 3.9 V per cell for 2 seconds or until C/50
  - Follow tool for 4 seconds
  - until: 3 seconds
    steps:
      - Follow us06 at 1C peak
expect:
  - pulse.resistance between 10 mOhm and 400 mOhm
  - last pulse.capacity > 90% of first pulse.capacity
  - test.temperature_rise < 5 degC
