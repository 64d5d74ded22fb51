name: listening
battery: {capacity_ah: 2.2, series: 3, model: samsung-icr18650-22f}
bms: {}
simulation:
  time: virtual
  initial_soc: 0.6
  faults: [{device: battery, kind: outside_current, value: -2.2, at_s: 1}]
