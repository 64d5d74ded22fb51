name: Short HPPC
description: >-
  HPPC at 90, 70, 50, 30 and 10 %, with rests of 10 minutes. So short a rest leaves the
  open-circuit voltage a little low.
parameters:
  pulse: {default: 2C, description: The discharge pulse}
  rest: {default: 10 minutes, description: Before each pulse set}
  levels: {default: 5, description: How many pulse sets}
  spacing: {default: 20%, description: "From one pulse set to the next, as a share of the capacity"}
  rate: {default: 1C, description: The discharge from one level to the next}
  charge_rate: C/2
steps:
  - include: hppc
    with:
      first_spacing: 10%
      pulse: $pulse
      rest: $rest
      levels: $levels
      spacing: $spacing
      rate: $rate
      charge_rate: $charge_rate
