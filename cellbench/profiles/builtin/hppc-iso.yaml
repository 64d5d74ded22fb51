name: Two-level pulses
description: >-
  After ISO 12405-4, at 80, 65, 50, 35 and 20 %: 18 s of discharge, 102 s at 75 % of that current,
  40 s of rest, 20 s of charge and 40 s of rest.
parameters:
  pulse: {default: 2C, description: The first 18 s. It must be within the bench's limit}
  charge_pulse: {default: 75% of $pulse, description: The charge pulse}
  rest: {default: 30 minutes, description: Before each pulse set}
  levels: {default: 5, description: How many pulse sets}
  spacing: {default: 15%, description: "From one pulse set to the next. The pulses take 2.7% for each 1C, and must fit"}
  first_spacing: {default: 20%, description: From full to the first pulse set}
  rate: {default: C/3, description: The discharge from one level to the next}
  charge_rate: C/2
steps:
  - Charge at up to $charge_rate limited to full until C/20
  - Rest for $rest
  - Discharge at up to $rate until $first_spacing of capacity or empty
  - repeat: $levels
    until: empty
    steps:
      - Rest for $rest
      - repeat: 1
        until: $spacing of capacity   # the pulses' net charge counts toward it
        steps:
          - Discharge at $pulse for 18 seconds, limited to empty, as discharge_pulse
          - Discharge at 75% of $pulse for 102 seconds, limited to empty
          - Rest for 40 seconds
          - Charge at up to $charge_pulse for 20 seconds, limited to full, unless too cold, as charge_pulse
          - Rest for 40 seconds
          - Discharge at up to $rate until empty
  - Rest for $rest
