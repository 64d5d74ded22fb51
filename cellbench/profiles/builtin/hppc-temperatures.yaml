name: HPPC at several temperatures
description: >-
  For each temperature: a full charge at a safe one, a soak, and HPPC pulse sets from 90 % down.
  The charge pulses are left out where it is too cold to charge.
parameters:
  temperatures: {default: "25, 10, 0", description: "In degC, with commas between them"}
  charge_temperature: {default: 25 degC, description: For each full charge}
  soak: {default: 2 hours, description: "From the chamber's arrival, before each charge and each HPPC"}
  pulse: {default: 2C, description: The discharge pulse}
  charge_pulse: {default: 75% of $pulse, description: The charge pulse}
  pulse_time: {default: 10 seconds, description: Of the discharge pulse}
  pulse_rest: {default: 40 seconds, description: Between the two pulses}
  rest: {default: 1 hour, description: Before each pulse set}
  levels: {default: 9, description: How many pulse sets at each temperature}
  spacing: {default: 10%, description: "From one pulse set to the next, as a share of the capacity"}
  first_spacing: {default: $spacing, description: From full to the first pulse set}
  rate: {default: C/2, description: The discharge from one level to the next}
  charge_rate: C/2
steps:
  - for: temperature
    in: $temperatures
    unit: degC
    steps:
      - Soak at $charge_temperature for $soak (5 seconds period)
      - Charge at up to $charge_rate limited to full until C/20 (1 second period)
      - Soak at $temperature for $soak (5 seconds period)
      - Discharge at up to $rate until $first_spacing of capacity or empty
      - repeat: $levels
        until: empty
        steps:
          - Rest for $rest
          - repeat: 1
            until: $spacing of capacity   # the pulses' net charge counts toward it
            steps:
              - Discharge at up to $pulse for $pulse_time, limited to empty, as discharge_pulse
              - Rest for $pulse_rest
              - Charge at up to $charge_pulse for 10 seconds, limited to full, unless too cold, as charge_pulse
              - Discharge at up to $rate until empty
      - Rest for $rest
