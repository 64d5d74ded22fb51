name: Capacity
description: Full charges and discharges, until three capacities in a row agree within 2 %.
parameters:
  rate: {default: 1C, description: The discharge}
  charge_rate: C/2
  rest: 1 hour
  tries: {default: 10, description: At most this many discharges}
period: 1 second
steps:
  - repeat: $tries
    until: last 3 of discharge.capacity agree within 2%
    steps:
      - Charge at up to $charge_rate limited to full until C/20, as charge
      - Rest for $rest
      - Discharge at up to $rate until empty, as discharge
      - Rest for $rest
expect:
  - last 3 of discharge.capacity agree within 2%
