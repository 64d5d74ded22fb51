name: HPPC at several currents
description: >-
  At every 10 % from 90 % down to 10 %, discharge pulses of 10 s at 0.5, 1, 2, 4 and 6C, 20 minutes
  apart. There is no charge pulse.
parameters:
  pulse_rest: {default: 20 minutes, description: After each pulse}
  rest: {default: 1 hour, description: Before each pulse set}
  levels: {default: 9, description: How many pulse sets}
  spacing: {default: 10%, description: "From one pulse set to the next, as a share of the capacity"}
  rate: {default: 1C, description: The discharge from one level to the next}
  charge_rate: C/2
steps:
  - Charge at up to $charge_rate limited to full until C/20
  - Rest for $rest
  - Discharge at up to $rate until $spacing of capacity or empty
  - repeat: $levels
    until: empty
    steps:
      - Rest for $rest
      - repeat: 1
        until: $spacing of capacity   # the pulses' charge counts toward it
        steps:
          - Discharge at up to 0.5C for 10 seconds, limited to empty, as discharge_pulse
          - Rest for $pulse_rest
          - Discharge at up to 1C for 10 seconds, limited to empty, as discharge_pulse
          - Rest for $pulse_rest
          - Discharge at up to 2C for 10 seconds, limited to empty, as discharge_pulse
          - Rest for $pulse_rest
          - Discharge at up to 4C for 10 seconds, limited to empty, as discharge_pulse
          - Rest for $pulse_rest
          - Discharge at up to 6C for 10 seconds, limited to empty, as discharge_pulse
          - Rest for $pulse_rest
          - Discharge at up to $rate until empty
  - Rest for $rest
