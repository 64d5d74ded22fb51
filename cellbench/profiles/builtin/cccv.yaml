name: CC-CV charge
description: A constant current up to full, which is then held until the current has fallen.
parameters:
  rate: C/2
  cutoff: {default: C/20, description: The current at which the battery is full}
steps:
  - Charge at up to $rate limited to full until $cutoff, as charge
