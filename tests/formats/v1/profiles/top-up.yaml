parameters:
  rate: C/5
steps:
  - Charge at $rate until 0.001 Ah or full
