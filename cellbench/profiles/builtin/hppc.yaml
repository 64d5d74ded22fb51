name: HPPC
description: >-
  Hybrid pulse power characterisation after FreedomCAR: a full charge, then a pulse set at every
  10 % from 90 % down to 10 %, each after an hour's rest.
steps:
  - Charge at up to C/2 limited to full until C/20
  - Rest for 1 hour
  - Discharge at up to 1C until 10% of capacity or empty
  - repeat: 9
    until: empty
    steps:
      - Rest for 1 hour
      - until: 10% of capacity   # the pulses' net charge counts toward it
        steps:
          - Discharge at up to 2C for 10 seconds, limited to empty
          - Rest for 40 seconds
          - Charge at up to 1.5C for 10 seconds, limited to full
          - Discharge at up to 1C until empty
  - Rest for 1 hour
