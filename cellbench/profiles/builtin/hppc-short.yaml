name: Short HPPC
description: >-
  A quick look at a cell: a full charge, then a pulse set at 90, 70, 50, 30 and 10 %, each after
  ten minutes' rest. So short a rest leaves the open-circuit voltage a little low.
steps:
  - Charge at up to C/2 limited to full until C/20
  - Rest for 10 minutes
  - Discharge at up to 1C until 10% of capacity or empty
  - repeat: 5
    until: empty
    steps:
      - Rest for 10 minutes
      - until: 20% of capacity   # the pulses' net charge counts toward it
        steps:
          - Discharge at up to 2C for 10 seconds, limited to empty
          - Rest for 40 seconds
          - Charge at up to 1.5C for 10 seconds, limited to full
          - Discharge at up to 1C until empty
  - Rest for 10 minutes
