name: Pulse and relax
description: Five-minute pulses, each followed by a long rest, until the battery is empty.
steps:
  - repeat: 20   # at most
    until: empty
    steps:
      - Discharge at 1C for 5 minutes
      - Rest for 1700 seconds
  - Rest for 30 minutes
