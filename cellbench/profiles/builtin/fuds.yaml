name: FUDS
description: >-
  An urban drive cycle, derived from the EPA's UDDS to resemble the USABC's FUDS, repeated from
  the battery's present state until it is empty.
steps:
  - Rest for 10 seconds   # a voltage at rest, for estimators to start from
  - Follow fuds at up to 2C peak until empty
  - Rest for 1 minute
