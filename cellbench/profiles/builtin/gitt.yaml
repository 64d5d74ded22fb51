name: GITT
description: Galvanostatic intermittent titration, from full to empty, in small pulses with long rests.
parameters:
  rate: C/20
  pulse_time: 11 minutes
  rest: 135 minutes
  pulses: {default: 1000, description: At most; they stop at empty}
steps:
  - include: cccv
    period: 10 seconds
  - repeat: $pulses
    until: empty
    steps:
      - Rest for $rest (10 seconds period), as rested
      - Discharge at up to $rate for $pulse_time (1 second period), as pulse
  - Rest for $rest (10 seconds period), as rested
