name: HPPC after PNGV
description: >-
  HPPC with a discharge pulse of 18 s, and 32 s of rest before the charge pulse.
parameters:
  pulse: {default: 2C, description: The discharge pulse}
  rest: {default: 1 hour, description: Before each pulse set}
  levels: {default: 9, description: How many pulse sets}
  spacing: {default: 10%, description: "From one pulse set to the next, as a share of the capacity"}
  rate: {default: 1C, description: The discharge from one level to the next}
  charge_rate: C/2
steps:
  - include: hppc
    with:
      pulse_time: 18 seconds
      pulse_rest: 32 seconds
      pulse: $pulse
      rest: $rest
      levels: $levels
      spacing: $spacing
      rate: $rate
      charge_rate: $charge_rate
