name: Pulse and relaxation
description: From full, long discharge pulses, each followed by a rest in which the voltage relaxes.
parameters:
  rate: 1C
  pulse_time: 300 seconds
  rest: 1700 seconds
  pulses: {default: 20, description: At most; they stop at empty}
steps:
  - include: cccv
  - repeat: $pulses
    until: empty
    steps:
      - Rest for $rest
      - Discharge at up to $rate for $pulse_time, as pulse
  - Rest for $rest
