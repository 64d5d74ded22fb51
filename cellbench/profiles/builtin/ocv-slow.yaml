name: Slow OCV
description: >-
  A slow discharge from full to empty, and a slow charge back. The OCV is the mean of the two curves,
  and the hysteresis half their gap.
parameters:
  rate: C/20
  rest: 1 hour
period: 10 seconds
steps:
  - include: cccv
  - Rest for $rest
  - Discharge at up to $rate until empty, as discharge
  - Rest for $rest
  - Charge at up to $rate until full, as slow_charge
  - Rest for $rest
