name: Cycle life
description: Full charges and discharges, until the capacity has faded to 80 % of the first.
parameters:
  cycles: {default: 500, description: At most}
  end_of_life: {default: 80%, description: Of the first capacity}
  rate: {default: 1C, description: The discharge}
  charge_rate: C/2
  rest: 30 minutes
period: 10 seconds
steps:
  - repeat: $cycles
    until: discharge.capacity < $end_of_life of first discharge.capacity
    steps:
      - Charge at up to $charge_rate limited to full until C/20, as charge
      - Rest for $rest
      - Discharge at up to $rate until empty, as discharge
      - Rest for $rest
