name: Rate capability
description: >-
  A full charge and a discharge to empty at each rate. A rate that is beyond the bench is refused,
  since its result would bear the wrong name.
parameters:
  rates: {default: "C/5, C/2, 1C, 2C", description: "The discharges, with commas between them"}
  charge_rate: C/2
  rest: {default: 1 hour, description: After each charge and each discharge}
period: 1 second
steps:
  - for: rate
    in: $rates
    unit: C
    steps:
      - Charge at up to $charge_rate limited to full until C/20
      - Rest for $rest
      - Discharge at $rate until empty, as discharge
      - Rest for $rest
