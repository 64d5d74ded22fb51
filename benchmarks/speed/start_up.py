"""The commands that should answer at once."""

from benchmarks.speed.commands import wall_s
from benchmarks.speed.figure import Figure, at_most, duration

_ALLOWED_S = {"--help": 0.3, "check hppc": 1.5}


def figures() -> list[Figure]:
    found = []
    for words, allowed_s in _ALLOWED_S.items():
        took_s = min(wall_s(*words.split()) for _ in range(5))
        work, allowed = f"`cellbench {words}`", f"The {allowed_s} s allowed"
        found.append(at_most(1, work, duration(took_s), allowed, took_s / allowed_s))
    return found
