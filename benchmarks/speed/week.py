"""A simulated week of driving, charging and resting. It takes over half an hour."""

import tempfile
from pathlib import Path

from benchmarks.speed.figure import Figure
from benchmarks.speed.simulation import memory_growth, simulated_run

_WEEK_S = 7 * 86_400
_PROFILE = """
steps:
  - repeat: 100
    until: 7 days
    steps:
      - Follow fuds at up to 2C peak for 20 minutes
      - Rest for 3 hours
      - Charge at up to C/2 limited to full until C/20
      - Rest for 3 hours
"""


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "week.yaml")
        profile.write_text(_PROFILE)
        spent, test_s = simulated_run(profile, Path(folder))
    if test_s < _WEEK_S:
        raise RuntimeError(f"the week ended after {test_s / 86_400:.1f} days")
    return [memory_growth("a simulated week", spent)]
