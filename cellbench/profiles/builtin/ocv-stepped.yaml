name: Stepped OCV
description: From full, ten slow discharges of 10 %, each followed by a rest whose last voltage is the OCV.
parameters:
  rate: 0.1C
  levels: 10
  spacing: {default: 10%, description: "Of each discharge, as a share of the capacity"}
  first_rest: 5 hours
  rest: 2 hours
period: 1 second
steps:
  - include: cccv
  - Rest for $first_rest, as rested
  - repeat: $levels
    steps:
      - Discharge at up to $rate until $spacing of capacity or empty
      - Rest for $rest, as rested
