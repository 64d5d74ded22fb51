name: Self-test
description: >-
  For a new bench: a small current for a few seconds in each direction that the bench allows. It
  checks sign, scale, lead resistance, reading rate and switch-off time, and writes a report.
self_test: true
parameters:
  current: {default: C/5, description: A larger one resolves the scale and the leads better}
  time: {default: 6 seconds, description: Of each pulse. A slow or filtered BMS needs more}
  rest: {default: 3 seconds, description: Before and after each pulse}
steps:
  - Rest for $rest
  - Discharge at up to $current for $time or until empty
  - Rest for $rest
  - Charge at up to $current for $time or until full
  - Rest for $rest
