name: FUDS
description: >-
  An urban drive cycle, derived from the EPA's UDDS to resemble the USABC's FUDS,
  repeated from the battery's present state until it is empty.
parameters:
  peak: {default: 2C, description: "In C or A it scales the current, and in W the power"}
steps:
  - Rest for 10 seconds   # a voltage at rest, for estimators to start from
  - Follow fuds at up to $peak peak until empty, as drive
  - Rest for 1 minute
