name: HPPC for an EV
description: >-
  HPPC after the USABC's EV procedure, whose discharge pulse lasts 30 s.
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
      pulse_time: 30 seconds
      pulse: $pulse
      rest: $rest
      levels: $levels
      spacing: $spacing
      rate: $rate
      charge_rate: $charge_rate
