name: NEDC
description: >-
  The New European Driving Cycle through a road-load model, repeated from the battery's present
  state until it is empty.
steps:
  - Rest for 10 seconds   # a voltage at rest, for estimators to start from
  - Follow nedc at up to 2C peak until empty
  - Rest for 1 minute
