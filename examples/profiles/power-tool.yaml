name: Power tool
description: A table of currents, repeated until the battery is empty.
steps:
  - Follow power-tool.csv until empty, as work
