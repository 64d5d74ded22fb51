name: Capacity
description: A CC-CV charge, an hour's rest, then a discharge at C/3. Suits any cell or pack.
steps:
  - Charge at C/2 limited to full until C/20
  - Rest for 1 hour
  - Discharge at C/3 until empty
  - Rest for 10 minutes
