name: Capacity against temperature
description: "For each temperature: a full charge at a safe one, a soak, and a discharge to empty."
parameters:
  temperatures: {default: "25, 40, 10, 0", description: "In degC, with commas between them"}
  charge_temperature: {default: 25 degC, description: For each full charge}
  soak: {default: 2 hours, description: "From the chamber's arrival, before each charge and each discharge"}
  rate: {default: C/2, description: The discharge}
  charge_rate: C/2
period: 1 second
steps:
  - for: temperature
    in: $temperatures
    unit: degC
    steps:
      - Soak at $charge_temperature for $soak
      - Charge at up to $charge_rate limited to full until C/20
      - Soak at $temperature for $soak
      - Discharge at up to $rate until empty, as discharge
