name: DC resistance
description: >-
  After IEC 61960: a full charge and a rest, then 0.2C for 10 s and at once 1C for 1 s.
  dc.resistance is the change in voltage over the change in current, from the end of one to the
  end of the other.
parameters:
  low: {default: 0.2C, description: The first current}
  high: {default: 1C, description: The second current}
  rest: {default: 1 hour, description: After the charge}
  charge_rate: C/2
steps:
  - Charge at up to $charge_rate limited to full until C/20 (1 second period)
  - Rest for $rest (1 second period)
  - Discharge at $low for 10 seconds
  - Discharge at up to $high for 1 second, as dc
  - Rest for 10 seconds
expect:
  - dc.resistance > 0 Ohm   # a run that could not measure it does not exit with 0
