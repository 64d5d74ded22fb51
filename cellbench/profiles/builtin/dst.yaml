name: DST
description: >-
  The Dynamic Stress Test's 20 steps,
  repeated from the battery's present state until it is empty.
parameters:
  peak: {default: 2C, description: "In C or A it scales the current, and in W the power"}
steps:
  - Rest for 10 seconds   # a voltage at rest, for estimators to start from
  - Follow dst at up to $peak peak until empty, as drive
  - Rest for 1 minute
