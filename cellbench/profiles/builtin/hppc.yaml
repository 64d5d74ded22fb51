name: HPPC
description: >-
  Hybrid pulse power characterisation after FreedomCAR: a full charge, then a pulse set at every
  10 % from 90 % down to 10 %, each after an hour's rest.
parameters:
  pulse: {default: 2C, description: The discharge pulse}
  charge_pulse: {default: 75% of $pulse, description: The charge pulse}
  pulse_time: {default: 10 seconds, description: Of the discharge pulse}
  pulse_rest: {default: 40 seconds, description: Between the two pulses}
  rest: {default: 1 hour, description: Before each pulse set}
  levels: {default: 9, description: How many pulse sets}
  spacing: {default: 10%, description: "From one pulse set to the next, as a share of the capacity"}
  first_spacing: {default: $spacing, description: From full to the first pulse set}
  rate: {default: 1C, description: The discharge from one level to the next}
  charge_rate: {default: C/2, description: The first charge}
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
          - Discharge at up to $pulse for $pulse_time, limited to empty, as discharge_pulse
          - Rest for $pulse_rest
          - Charge at up to $charge_pulse for 10 seconds, limited to full, as charge_pulse
          - Discharge at up to $rate until empty
  - Rest for $rest
