name: Reflex charge
description: >-
  Charge pulses with brief discharges between them, until the live estimate of SoC reaches 90 %.
  Then plain pulses to full. The bench needs a model.
parameters:
  rate: {default: C/2, description: The charge pulse}
  reflex: {default: 1C, description: The discharge pulse}
  pulse_time: 20 seconds
  reflex_time: 1 second
  pause: {default: 2 seconds, description: After each discharge pulse and each plain pulse}
  switch: {default: 90%, description: The estimated SoC at which the discharge pulses stop}
  last_rate: {default: C/10, description: The plain pulses that finish the charge}
steps:
  - Rest for 10 seconds   # a voltage at rest, for the estimator to start from
  - until: SoC > $switch
    as: reflex
    steps:
      - Charge at up to $rate for $pulse_time
      - Discharge at up to $reflex for $reflex_time or until empty
      - Rest for $pause
  - until: full
    steps:
      - Charge at up to $rate for $pulse_time
      - Rest for $pause
  - until: full
    steps:
      - Charge at up to $last_rate for $pulse_time
      - Rest for $pause
